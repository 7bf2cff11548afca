-- The event has the primary key, and documents go by another.
-- @index t: { table: t, id: [code] }
CREATE TABLE t (id INT PRIMARY KEY, code INT NOT NULL UNIQUE);
INSERT INTO t VALUES (1, 10), (2, 20);
-- @load
SET binlog_row_image = MINIMAL; DELETE FROM t WHERE id = 1; UPDATE t SET code = 21;
-- @resync

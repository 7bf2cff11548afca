-- A row whose id is NULL can have no document, and is listed.
-- @index t: { table: t, id: [code] }
CREATE TABLE t (id INT PRIMARY KEY, code INT UNIQUE);
-- @load
INSERT INTO t VALUES (1, NULL), (2, 2);
-- @dead-letter t \N

-- @index t: { table: t, exclude: [secret] }
CREATE TABLE t (id INT PRIMARY KEY, old INT, v INT, secret INT);
INSERT INTO t VALUES (1, 5, 6, 0);
-- @load
ALTER TABLE t DROP old, ADD tier INT NOT NULL DEFAULT 7 FIRST, CHANGE v w INT;
INSERT INTO t (id, w) VALUES (2, 8);
ALTER TABLE t ADD kind ENUM('a', 'b') DEFAULT 'b';
UPDATE t SET kind = 'a' WHERE id = 2;
-- @resync
-- @ends t 1 {"tier":7,"id":1,"w":6,"kind":"b"}
-- @maps t kind keyword

-- Two rows hand a document over, and a table without a key is synced by the columns that the file names.
-- @index t: { table: t, id: [email] }
-- @index keyless: { table: k, id: [a] }
-- @source { chunkRows: 1 }
CREATE TABLE t (id INT PRIMARY KEY, email VARCHAR(20) NOT NULL UNIQUE);
CREATE TABLE k (a INT, b INT);
INSERT INTO t VALUES (1, 'x'), (2, 'y'); INSERT INTO k VALUES (2, 2), (1, 1), (4, 4);
-- @load
BEGIN; UPDATE t SET email = 'z' WHERE id = 1; UPDATE t SET email = 'x' WHERE id = 2; UPDATE t SET email = 'y' WHERE id = 1; COMMIT;
UPDATE k SET a = 3 WHERE a = 1; DELETE FROM k WHERE a = 2;
-- @ends t x {"id":2,"email":"x"}

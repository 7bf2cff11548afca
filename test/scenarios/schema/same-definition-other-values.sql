CREATE TABLE t (id INT PRIMARY KEY, c INT DEFAULT 1);
INSERT INTO t VALUES (1, 5);
-- @load
ALTER TABLE t DROP c, ADD c INT DEFAULT 1;
-- @resync
-- @ends t 1 {"id":1,"c":1}

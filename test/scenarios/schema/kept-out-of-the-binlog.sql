CREATE TABLE t (id INT PRIMARY KEY, v INT);
INSERT INTO t VALUES (1, 1);
-- @load
SET sql_log_bin = 0; ALTER TABLE t ADD w INT DEFAULT 5 AFTER id; SET sql_log_bin = 1;
INSERT INTO t VALUES (2, 6, 2);
-- @resync
-- @ends t 1 {"id":1,"w":5,"v":1}

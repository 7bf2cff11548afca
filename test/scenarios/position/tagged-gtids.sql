-- @only mysql-9.7
CREATE TABLE t (id INT PRIMARY KEY);
-- @start
-- @sync
SET gtid_next = 'AUTOMATIC:batch'; INSERT INTO t VALUES (1);
-- @load
-- @stop
FLUSH BINARY LOGS;
-- @purge
INSERT INTO t VALUES (2); SET gtid_next = 'AUTOMATIC'; INSERT INTO t VALUES (3);

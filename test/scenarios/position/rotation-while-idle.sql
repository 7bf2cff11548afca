CREATE TABLE t (id INT PRIMARY KEY); CREATE TABLE noise (id INT PRIMARY KEY);
-- @start
-- @sync
INSERT INTO noise VALUES (1); FLUSH BINARY LOGS; FLUSH BINARY LOGS;
-- @sleep 1
-- @stop
-- @purge
-- @load
INSERT INTO t VALUES (1);

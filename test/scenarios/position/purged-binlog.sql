CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p');
-- @load
-- @stop
DELETE FROM t; INSERT INTO t VALUES (2, 'q'); FLUSH BINARY LOGS;
-- @purge
-- @start
-- @logs cannot be followed from the saved position
-- @resync
-- @ends t 1 null

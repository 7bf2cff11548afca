-- The new binlog grows past the saved offset and the saved GTID, under the same file name.
-- @reset-binlog
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p');
-- @load
-- @stop
-- @sleep 1
-- @reset-binlog
UPDATE t SET v = 'q'; INSERT INTO t VALUES (2, 'a'); INSERT INTO t VALUES (3, 'b'); INSERT INTO t VALUES (4, 'c');
-- @rows t 100 n + 10, 'p'
-- @resync

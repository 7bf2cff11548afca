CREATE TABLE t (id INT PRIMARY KEY);
-- @load
-- @stop
INSERT INTO t VALUES (1); SET GLOBAL binlog_checksum = NONE; INSERT INTO t VALUES (2);
-- @sync
-- @stop
-- @sync
SET GLOBAL binlog_checksum = CRC32; INSERT INTO t VALUES (3);

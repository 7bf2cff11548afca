-- The first start finds the binlog's end behind a commit that waits for a replica. The load has to wait for it too.
-- @only mariadb
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'old');
SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC, GLOBAL rpl_semi_sync_master_timeout = 2500, GLOBAL rpl_semi_sync_master_enabled = ON;
-- @meanwhile UPDATE t SET v = 'new'
-- @sleep 0.2
-- @sync
-- @has t 1 {"id":1,"v":"new"}
SET GLOBAL rpl_semi_sync_master_enabled = OFF;

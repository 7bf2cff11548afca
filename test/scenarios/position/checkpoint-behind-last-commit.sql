-- After a rotation, MariaDB logs a checkpoint event once InnoDB has flushed, here while a commit waits for a replica.
-- Its snapshot position then stays before that event, and a pipeline that starts behind it must not wait for more.
-- @only mariadb
CREATE TABLE t (id INT PRIMARY KEY);
-- @load
SET @flush = @@GLOBAL.innodb_flush_log_at_trx_commit;
SET GLOBAL innodb_flush_log_at_trx_commit = 0;
INSERT INTO t VALUES (1);
SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC, GLOBAL rpl_semi_sync_master_timeout = 2500, GLOBAL rpl_semi_sync_master_enabled = ON;
FLUSH LOCAL BINARY LOGS;
INSERT INTO t VALUES (2);
SET GLOBAL rpl_semi_sync_master_enabled = OFF, GLOBAL innodb_flush_log_at_trx_commit = @flush;

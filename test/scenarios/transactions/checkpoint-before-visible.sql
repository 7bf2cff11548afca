-- After a rotation, MariaDB logs a checkpoint event once InnoDB has flushed, here while a commit waits for a replica.
-- That moves its snapshot position past the commit, which no SELECT can see yet. A second commit queues up behind it.
-- @only mariadb
-- @index t: { table: t, where: "id > 0" }
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
CREATE TABLE other (id INT PRIMARY KEY);
INSERT INTO t VALUES (1, 'old');
-- @load
SET @flush = @@GLOBAL.innodb_flush_log_at_trx_commit;
SET GLOBAL innodb_flush_log_at_trx_commit = 0;
INSERT INTO other VALUES (1);
SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC, GLOBAL rpl_semi_sync_master_timeout = 2500, GLOBAL rpl_semi_sync_master_enabled = ON;
FLUSH LOCAL BINARY LOGS;
-- @meanwhile DO SLEEP(1.5); INSERT INTO other VALUES (2)
UPDATE t SET v = 'new';
SET GLOBAL rpl_semi_sync_master_enabled = OFF, GLOBAL innodb_flush_log_at_trx_commit = @flush;

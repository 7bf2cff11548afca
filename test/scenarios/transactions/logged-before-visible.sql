-- With no replica to answer, the commit is in the binlog for two seconds before a SELECT sees it.
-- The builds of MySQL 5.7 and 8.0 that the tests use have no plugins.
-- @only mariadb mysql-8.4 mysql-9.7
-- @index t: { table: t, where: "id > 0" }
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'old');
-- @load
-- @if mariadb
SET GLOBAL rpl_semi_sync_master_wait_point = AFTER_SYNC, GLOBAL rpl_semi_sync_master_timeout = 2000, GLOBAL rpl_semi_sync_master_enabled = ON;
-- @meanwhile UPDATE t SET v = 'new'
-- @gets t 1 {"id":1,"v":"new"}
-- @true SELECT VARIABLE_VALUE > 0 FROM <status> WHERE VARIABLE_NAME = 'RPL_SEMI_SYNC_MASTER_NO_TIMES'
SET GLOBAL rpl_semi_sync_master_enabled = OFF;
-- @end
-- @if mysql-8.4 mysql-9.7
INSTALL PLUGIN rpl_semi_sync_source SONAME 'semisync_source.so';
SET GLOBAL rpl_semi_sync_source_timeout = 2000, GLOBAL rpl_semi_sync_source_enabled = ON;
-- @meanwhile UPDATE t SET v = 'new'
-- @gets t 1 {"id":1,"v":"new"}
-- @true SELECT VARIABLE_VALUE > 0 FROM <status> WHERE VARIABLE_NAME = 'RPL_SEMI_SYNC_SOURCE_NO_TIMES'
SET GLOBAL rpl_semi_sync_source_enabled = OFF;
-- @end

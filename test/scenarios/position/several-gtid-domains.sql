-- The file that the checkpoint names is purged with nothing unread in it, so the GTIDs have to do.
-- @only mariadb
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p'); SET gtid_domain_id = 7; INSERT INTO t VALUES (2, 'p');
SET server_id = 99, gtid_domain_id = 0; UPDATE t SET v = 'q';
-- @load
-- @stop
FLUSH BINARY LOGS;
-- @purge
SET gtid_domain_id = 7; UPDATE t SET v = 'r' WHERE id = 2; SET gtid_domain_id = 8; INSERT INTO t VALUES (3, 'p');

-- A write to a table without transactions makes the server log rows that it then rolls back.
-- @index t: { table: t }
-- @index m: { table: m }
CREATE TABLE t (id INT PRIMARY KEY, v INT); CREATE TABLE m (id INT PRIMARY KEY) ENGINE = MyISAM;
INSERT INTO t VALUES (1, 0), (2, 0);
-- @load
BEGIN; INSERT INTO t VALUES (3, 3); SAVEPOINT s; UPDATE t SET v = 9; DELETE FROM t WHERE id = 2; INSERT INTO t VALUES (4, 4);
-- @if mariadb mysql-5.7 mysql-8.4
INSERT INTO m VALUES (1);
-- @end
-- With GTIDs on, MySQL refuses that.
-- @if mysql-8.0 mysql-9.7
CREATE TEMPORARY TABLE inside (id INT);
-- @end
ROLLBACK TO SAVEPOINT s; INSERT INTO t VALUES (5, 5); COMMIT;
BEGIN; INSERT INTO t VALUES (6, 6); CREATE TEMPORARY TABLE tmp (id INT); ROLLBACK;
BEGIN; INSERT INTO m VALUES (2); INSERT INTO t VALUES (7, 7); ROLLBACK;
-- @refused INSERT INTO m VALUES (3), (2), (4)
-- @ends t 2 {"id":2,"v":0}
-- @ends t 4 null
-- @ends m 3 {"id":3}

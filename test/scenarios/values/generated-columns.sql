CREATE TABLE t (id INT PRIMARY KEY, a INT, v INT AS (a * 2) VIRTUAL, s INT AS (a + 1) STORED);
-- @if mariadb mysql-8.4 mysql-9.7
ALTER TABLE t ADD hidden INT DEFAULT 4 INVISIBLE;
-- @end
INSERT INTO t (id, a) VALUES (1, 1), (2, 2);
-- @load
UPDATE t SET a = 5 WHERE id = 1; DELETE FROM t WHERE id = 2; INSERT INTO t (id, a) VALUES (3, NULL);
-- @if mariadb mysql-8.4 mysql-9.7
-- @ends t 1 {"id":1,"a":5,"v":10,"s":6,"hidden":4}
-- @end

-- Row events carry columns that no SELECT shows, and rows of history.
-- @only mariadb
-- @index t: { table: t }
-- @index h: { table: h }
CREATE TABLE t (id INT PRIMARY KEY, u TEXT, UNIQUE (u));
CREATE TABLE h (id INT PRIMARY KEY, v INT) WITH SYSTEM VERSIONING;
-- @load
INSERT INTO t VALUES (1, 'p');
INSERT INTO h VALUES (1, 1), (2, 2); UPDATE h SET v = 9 WHERE id = 1; DELETE FROM h WHERE id = 2;
DELETE HISTORY FROM h;
-- @ends t 1 {"id":1,"u":"p"}
-- @ends h 1 {"id":1,"v":9}

-- The keys carry the values through a level that is not synced, and the documents get other ids.
-- MySQL 9.7 refuses such a cascade itself, with a foreign-key error.
-- @only mariadb mysql-5.7 mysql-8
-- @index c: { table: c }
CREATE TABLE a (id INT PRIMARY KEY);
CREATE TABLE b (a_id INT, n INT, PRIMARY KEY (a_id, n), FOREIGN KEY (a_id) REFERENCES a (id) ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE c (a_id INT, n INT, m INT, PRIMARY KEY (a_id, n, m), FOREIGN KEY (a_id, n) REFERENCES b (a_id, n) ON DELETE CASCADE ON UPDATE CASCADE);
INSERT INTO a VALUES (1), (2); INSERT INTO b VALUES (1, 1), (1, 2), (2, 1); INSERT INTO c VALUES (1, 1, 1), (1, 2, 1), (2, 1, 1);
-- @load
UPDATE a SET id = 3 WHERE id = 1; UPDATE a SET id = 4 WHERE id = 3; DELETE FROM a WHERE id = 2; UPDATE b SET n = 9 WHERE n = 2;
-- @ends c 4:9:1 {"a_id":4,"n":9,"m":1}

-- @index c: { table: c }
-- @index n: { table: n }
CREATE TABLE p (id INT PRIMARY KEY, name TEXT);
CREATE TABLE c (id INT PRIMARY KEY, p_id INT, FOREIGN KEY (p_id) REFERENCES p (id) ON DELETE CASCADE ON UPDATE CASCADE);
CREATE TABLE n (id INT PRIMARY KEY, p_id INT, FOREIGN KEY (p_id) REFERENCES p (id) ON DELETE SET NULL ON UPDATE SET NULL);
INSERT INTO p (id) VALUES (1), (2), (4), (5); INSERT INTO c VALUES (10, 1), (20, 2), (40, 4); INSERT INTO n SELECT * FROM c;
-- @load
INSERT INTO c VALUES (50, 5);
DELETE FROM p WHERE id IN (1, 5); UPDATE p SET id = 3 WHERE id = 2; UPDATE p SET name = 'x';
SET foreign_key_checks = 0; DELETE FROM p WHERE id = 4;
-- @ends c 20 {"id":20,"p_id":3}
-- @ends c 10 null
-- @ends n 20 {"id":20,"p_id":null}

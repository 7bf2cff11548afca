-- @index c: { table: c }
CREATE TABLE p (id INT PRIMARY KEY); CREATE TABLE c (id INT PRIMARY KEY, p_id INT);
INSERT INTO p VALUES (1), (2), (3); INSERT INTO c VALUES (10, 1), (20, 2), (30, 3);
-- @load
ALTER TABLE c ADD FOREIGN KEY (p_id) REFERENCES p (id) ON DELETE CASCADE;
DELETE FROM p WHERE id = 1;
-- @sync
RENAME TABLE p TO q; DELETE FROM q WHERE id = 2;
-- @if mariadb mysql-5.7 mysql-8
-- @resync
-- @end

-- Row 10 comes back before anyone has looked, and the rows below it do not.
-- @index b: { table: b }
-- @index c: { table: c }
-- @index d: { table: d }
CREATE TABLE a (id INT PRIMARY KEY);
CREATE TABLE b (id INT PRIMARY KEY, a_id INT, FOREIGN KEY (a_id) REFERENCES a (id) ON DELETE CASCADE);
CREATE TABLE c (id INT PRIMARY KEY, b_id INT, FOREIGN KEY (b_id) REFERENCES b (id) ON DELETE CASCADE);
CREATE TABLE d (id INT PRIMARY KEY, c_id INT, FOREIGN KEY (c_id) REFERENCES c (id) ON DELETE CASCADE);
INSERT INTO a VALUES (1), (2), (3); INSERT INTO b VALUES (10, 1), (20, 2), (30, 3);
INSERT INTO c VALUES (100, 10), (200, 20), (300, 30); INSERT INTO d VALUES (1000, 100), (2000, 200), (3000, 300);
-- @load
BEGIN; DELETE FROM a WHERE id IN (1, 2); INSERT INTO b VALUES (10, 3); COMMIT;
-- @ends d 1000 null
-- @ends d 2000 null
-- @ends d 3000 {"id":3000,"c_id":300}

-- By the time anyone looks, no row has the new value and no document has ever had it.
-- @index c: { table: c }
CREATE TABLE p (id INT PRIMARY KEY);
CREATE TABLE c (id INT PRIMARY KEY, p_id INT, FOREIGN KEY (p_id) REFERENCES p (id) ON DELETE CASCADE ON UPDATE CASCADE);
INSERT INTO p VALUES (1), (2); INSERT INTO c VALUES (10, 1), (20, 2);
-- @load
BEGIN; UPDATE p SET id = 3 WHERE id = 1; DELETE FROM p WHERE id = 3; COMMIT;
-- @ends c 10 null

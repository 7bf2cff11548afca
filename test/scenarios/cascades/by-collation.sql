-- The children spell the key in other ways than the parent does.
-- @index c: { table: c }
CREATE TABLE p (code VARCHAR(10) PRIMARY KEY) COLLATE utf8mb4_general_ci;
CREATE TABLE c (id INT PRIMARY KEY, code VARCHAR(10), FOREIGN KEY (code) REFERENCES p (code) ON DELETE CASCADE) COLLATE utf8mb4_general_ci;
INSERT INTO p VALUES ('cafe'), ('tea'); INSERT INTO c VALUES (1, 'CAFE'), (2, 'café'), (3, 'cafe '), (4, 'tea');
-- @load
DELETE FROM p WHERE code = 'cafe';

-- Each row takes the key that the one before has just left.
CREATE TABLE t (id INT PRIMARY KEY, v INT);
INSERT INTO t VALUES (1, 1), (2, 2), (3, 3), (4, 4), (5, 5);
-- @load
UPDATE t SET id = id + 1 ORDER BY id DESC;
UPDATE t SET id = id - 2 ORDER BY id;
REPLACE INTO t VALUES (0, 9);
INSERT INTO t VALUES (1, 0) ON DUPLICATE KEY UPDATE id = 7;
-- @ends t 7 {"id":7,"v":2}
-- @ends t 1 null

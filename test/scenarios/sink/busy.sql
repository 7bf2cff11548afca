CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
-- @load
-- @sink-faults item-429 whole-429 whole-503 whole-401 lost-answer item-429 item-429 item-429 item-429
INSERT INTO t VALUES (1, 'p'), (2, 'p');
UPDATE t SET v = 'q' WHERE id = 1;
-- @ends t 1 {"id":1,"v":"q"}

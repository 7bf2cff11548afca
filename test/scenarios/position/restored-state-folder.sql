CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p'), (2, 'p');
-- @load
-- @stop
-- @back-up
UPDATE t SET v = 'q'; UPDATE t SET v = 'r'; INSERT INTO t VALUES (3, 'p');
-- @sync
-- @stop
-- @restore
UPDATE t SET v = 's' WHERE id = 1; DELETE FROM t WHERE id = 3;
-- @resync

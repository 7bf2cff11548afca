-- Versions have to rise above those in the index, though binlog and counter both start again.
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p'), (2, 'p');
-- @load
UPDATE t SET v = 'q'; UPDATE t SET v = 'r';
-- @sync
-- @stop
-- @wipe
-- @reset-binlog
UPDATE t SET v = 's'; DELETE FROM t WHERE id = 2;
-- @resync
-- @ends t 1 {"id":1,"v":"s"}

-- The second write names another table, and reaches this one through a trigger.
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40)); CREATE TABLE other (id INT);
CREATE TRIGGER copy AFTER INSERT ON other FOR EACH ROW INSERT INTO t VALUES (NEW.id, 'by trigger');
INSERT INTO t VALUES (1, 'p');
-- @load
SET binlog_format = STATEMENT; UPDATE t SET v = 'q';
-- @sync
-- @has t 1 {"id":1,"v":"q"}
SET @id = 2; INSERT INTO other VALUES (@id);
-- @resync

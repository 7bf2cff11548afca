CREATE TABLE t (id INT PRIMARY KEY, v INT);
INSERT INTO t VALUES (1, 1);
-- @load
ALTER TABLE t MODIFY v VARCHAR(10);
INSERT INTO t VALUES (2, 'text');
-- @logs v is mapped as long, and should be text
-- @resync
-- @ends t 2 {"id":2,"v":"text"}

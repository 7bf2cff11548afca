CREATE TABLE t (id INT PRIMARY KEY);
INSERT INTO t VALUES (1);
-- @load
DROP TABLE t;
-- @logs The index is left as it is
-- @stop
-- @resync
-- @left-alone t
-- @ends t 1 {"id":1}

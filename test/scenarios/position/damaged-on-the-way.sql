CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
-- @load
-- @damage intact
INSERT INTO t VALUES (1, 'intact');
-- @logs damaged
-- @ends t 1 {"id":1,"v":"intact"}

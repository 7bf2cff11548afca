-- @only mysql-9.7
CREATE TABLE t (id INT PRIMARY KEY, v VECTOR(3));
-- @load
INSERT INTO t VALUES (1, STRING_TO_VECTOR('[1.5, -2, 0.1]')), (2, STRING_TO_VECTOR('[0, 0, 0]')), (3, NULL);
-- @ends t 1 {"id":1,"v":[1.5,-2,0.1]}

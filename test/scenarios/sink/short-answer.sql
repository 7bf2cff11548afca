-- An answer without errors says nothing of the writes that it does not list.
CREATE TABLE t (id INT PRIMARY KEY);
-- @load
-- @sink-faults short-answer
INSERT INTO t VALUES (1), (2);
-- @ends t 2 {"id":2}

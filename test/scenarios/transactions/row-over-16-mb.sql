-- @index t: { table: t, mappings: { properties: { v: { type: keyword, index: false, doc_values: false } } } }
CREATE TABLE t (id INT PRIMARY KEY, v LONGTEXT, n INT);
-- @load
INSERT INTO t VALUES (1, REPEAT('k', 17000000), 0);
UPDATE t SET n = 1;
INSERT INTO t VALUES (2, 'small', 0);

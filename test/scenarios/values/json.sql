-- JSON keeps its numbers, may be of any shape from row to row, and cannot break a bulk body.
CREATE TABLE t (id INT PRIMARY KEY, j JSON, v TEXT, n INT);
INSERT INTO t VALUES (1, '{"big": 9007199254740995,\n "k": {"x": 1}}', '\n{"delete":{"_id":"2"}}\n', 0), (2, 'null', '\0\r', 0);
-- @load
INSERT INTO t VALUES (3, '{"k": "flat", "": [1, "a", {}]}', NULL, 0), (4, '"text"', '', 0), (5, '[1, [2]]', '', 0);
UPDATE t SET n = 1;
-- @if mysql-8 mysql-9.7
SET binlog_row_value_options = 'PARTIAL_JSON';
-- @end
UPDATE t SET j = JSON_SET(j, '$.k.x', 2) WHERE id = 1;
-- @ends t 1 {"id":1,"j":{"big":9007199254740995,"k":{"x":2}},"v":"\n{\"delete\":{\"_id\":\"2\"}}\n","n":1}

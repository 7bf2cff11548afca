-- The last good document stays, the key moves on, and a good write or a delete clears the dead letter.
-- @index t: { table: t, mappings: { properties: { j: { type: object, properties: { k: { type: object } } } } } }
CREATE TABLE t (id INT PRIMARY KEY, j JSON);
INSERT INTO t VALUES (1, '{"k": {"x": 1}}');
-- @load
UPDATE t SET j = '{"k": "flat"}'; INSERT INTO t VALUES (2, '{"k": "flat"}'), (3, '{"k": {"x": 3}}'), (4, '{"k": "flat"}');
-- @sync
-- @has t 1 {"id":1,"j":{"k":{"x":1}}}
UPDATE t SET j = '{"k": {"x": 2}}' WHERE id = 2; DELETE FROM t WHERE id = 4;
ALTER TABLE t ADD n INT;
-- @sync
-- @has t 1 {"id":1,"j":{"k":{"x":1}}}
-- @resync
-- @dead-letter t 1

CREATE TABLE t (id VARCHAR(300) PRIMARY KEY, n INT);
INSERT INTO t VALUES (CONCAT(REPEAT('界', 171), 'c'), 0);
-- @load
INSERT INTO t VALUES (CONCAT(REPEAT('界', 171), 'a'), 1), (CONCAT(REPEAT('界', 171), 'b'), 2), ('', 3), ('ok', 4);
-- @sync
DELETE FROM t WHERE n IN (0, 2);
-- @ends t ok {"id":"ok","n":4}

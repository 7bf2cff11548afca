-- On RocketMQ, a stuck key holds up its queue, which the other key may share.
-- @only embedded
CREATE TABLE t (id INT PRIMARY KEY, v INT);
-- @load
-- @busy 1
INSERT INTO t VALUES (1, 1), (2, 1); UPDATE t SET v = 2;
-- @gets t 2 {"id":2,"v":2}
UPDATE t SET v = 3;
-- @gets t 2 {"id":2,"v":3}
-- @has t 1 null
-- @busy

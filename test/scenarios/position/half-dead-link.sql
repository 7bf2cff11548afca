-- @source { timeoutSeconds: 2 }
-- @index t: { table: t, where: "id > 0" }
CREATE TABLE t (id INT PRIMARY KEY);
SET GLOBAL wait_timeout = 1, GLOBAL net_write_timeout = 1;
-- @load
SET GLOBAL wait_timeout = DEFAULT, GLOBAL net_write_timeout = DEFAULT;
-- @sleep 2
INSERT INTO t VALUES (1);
-- @gets t 1 {"id":1}
-- @freeze
INSERT INTO t VALUES (2);
-- @gets t 2 {"id":2}
-- @logs No event or heartbeat

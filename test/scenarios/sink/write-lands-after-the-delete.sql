-- The server has long forgotten the delete's version when the write that timed out arrives.
-- @index t: { table: t, settings: { gc_deletes: 0s } }
CREATE TABLE t (id INT PRIMARY KEY);
-- @load
-- @sink-faults held
INSERT INTO t VALUES (1);
-- @sync
DELETE FROM t;
-- @sync
-- @sleep 0.5
-- @release
-- @gets t 1 null

-- Neither a write nor a delete may make the server create it, and it is missed even when nothing is written.
CREATE TABLE t (id INT PRIMARY KEY, kind ENUM('a'));
INSERT INTO t VALUES (1, 'a'), (2, 'a'), (3, 'a');
-- @load
-- @sink DELETE /<t>-000001
DELETE FROM t WHERE id = 2;
-- @gets t 1 {"id":1,"kind":"a"}
-- @sync
-- @sink DELETE /<t>-000001
INSERT INTO t VALUES (4, 'a');
-- @sync
-- @has t 1 {"id":1,"kind":"a"}
-- @sink DELETE /<t>-000001
-- @gets t 1 {"id":1,"kind":"a"}
-- @stop
-- @sink DELETE /<t>-000001
-- @resync
-- @maps t kind keyword

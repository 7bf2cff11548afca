CREATE TABLE t (id INT PRIMARY KEY, v INT);
INSERT INTO t VALUES (1, 1), (2, 2);
-- @load
DROP TABLE t; CREATE TABLE t (id INT PRIMARY KEY, w TEXT); INSERT INTO t VALUES (2, 'x');
-- @sync
DROP DATABASE <db>; CREATE DATABASE <db>; USE <db>;
-- @sync
-- @has t 2 {"id":2,"w":"x"}
CREATE TABLE t (z INT, id INT PRIMARY KEY); INSERT INTO t VALUES (0, 3);
-- @resync

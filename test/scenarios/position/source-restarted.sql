-- Table ids start again, and another database has a table of the same name.
CREATE TABLE t (id INT PRIMARY KEY, v INT); CREATE DATABASE <db>_other; CREATE TABLE <db>_other.t (v INT, id INT PRIMARY KEY);
-- @load
INSERT INTO t VALUES (1, 1);
-- @restart-source
INSERT INTO <db>_other.t VALUES (7, 8); INSERT INTO t VALUES (2, 2);
-- @logs Waiting for the source

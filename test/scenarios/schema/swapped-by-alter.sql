CREATE TABLE t (id INT PRIMARY KEY); CREATE TABLE next LIKE t;
INSERT INTO t VALUES (1); INSERT INTO next VALUES (2);
-- @load
ALTER TABLE t RENAME old;
-- @sync
-- @has t 1 {"id":1}
SET sql_mode = 'ANSI_QUOTES'; ALTER TABLE "next" RENAME TO "<db>"."t";
-- @resync
-- @ends t 1 null

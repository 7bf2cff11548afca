-- The definitions end as they began, so only the statement tells.
CREATE TABLE parent (id INT PRIMARY KEY); CREATE TABLE t (id INT PRIMARY KEY, parent_id INT, KEY (parent_id));
INSERT INTO parent VALUES (1); INSERT INTO t VALUES (1, 1);
-- @load
ALTER TABLE t ADD CONSTRAINT f FOREIGN KEY (parent_id) REFERENCES parent (id) ON DELETE CASCADE;
DELETE FROM parent;
ALTER TABLE t DROP FOREIGN KEY f;
-- @if mariadb mysql-5.7 mysql-8
-- @resync
-- @end
-- @ends t 1 null

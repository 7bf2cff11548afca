-- As gh-ost and pt-online-schema-change do it.
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
INSERT INTO t VALUES (1, 'p'), (3, 'not copied');
-- @load
CREATE TABLE _t_gho LIKE t; ALTER TABLE _t_gho ADD w INT DEFAULT 3 AFTER id;
INSERT INTO _t_gho (id, v) SELECT id, v FROM t WHERE id = 1;
RENAME /* gh-ost */ TABLE t TO _t_del, _t_gho TO t;
DROP TABLE _t_del;
INSERT INTO t VALUES (2, 4, 'q');
-- @resync
-- @ends t 1 {"id":1,"w":3,"v":"p"}

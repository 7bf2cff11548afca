CREATE TABLE t (id INT PRIMARY KEY, code VARCHAR(10) NOT NULL);
INSERT INTO t VALUES (1, 'a'), (2, 'b');
-- @load
ALTER TABLE t DROP PRIMARY KEY, ADD PRIMARY KEY (code, id);
INSERT INTO t VALUES (1, 'c');
-- @resync
-- @ends t 1 null
-- @ends t a:1 {"id":1,"code":"a"}

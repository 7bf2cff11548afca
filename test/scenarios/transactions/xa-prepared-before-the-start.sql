CREATE TABLE t (id INT PRIMARY KEY);
XA START 'early'; INSERT INTO t VALUES (1); XA END 'early'; XA PREPARE 'early';
-- @load
XA COMMIT 'early';
-- @resync
-- @ends t 1 {"id":1}

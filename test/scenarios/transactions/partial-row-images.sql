-- @index t: { table: t }
-- @index by_a: { table: t, id: [code] }
CREATE TABLE t (id INT PRIMARY KEY, code INT NOT NULL UNIQUE, a INT, b INT, g INT DEFAULT 7, body TEXT);
INSERT INTO t (id, code, a, body) VALUES (1, 10, 1, 'keep'), (3, 30, 1, 'moved');
-- @load
SET binlog_row_image = MINIMAL; UPDATE t SET a = 2; INSERT INTO t (id, code) VALUES (2, 20); UPDATE t SET id = 4 WHERE id = 3;
SET binlog_row_image = NOBLOB; UPDATE t SET b = 3;
-- @ends t 1 {"id":1,"code":10,"a":2,"b":3,"g":7,"body":"keep"}
-- @ends t 2 {"id":2,"code":20,"a":null,"b":3,"g":7,"body":null}

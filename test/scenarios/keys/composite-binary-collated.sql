-- @source { chunkRows: 2 }
CREATE TABLE t (a VARCHAR(10) COLLATE utf8mb4_general_ci, b BINARY(3), c DATETIME(3), v INT, PRIMARY KEY (a, b, c));
INSERT INTO t VALUES ('a:b', x'01', '2020-01-01', 1), ('B', x'', '2020-01-01', 2), ('é\\', x'ff0000', '2020-01-01 00:00:00.5', 3), ('c', x'02', '2020-01-02', 4), ('Z', x'00', '2020-01-01', 5);
-- @load
UPDATE t SET a = 'b' WHERE a = 'B';
UPDATE t SET v = v + 1;
DELETE FROM t WHERE a = 'C';
-- @ends t a\:b:010000:2020-01-01T00\:00\:00.000 {"a":"a:b","b":"AQAA","c":"2020-01-01T00:00:00.000","v":2}

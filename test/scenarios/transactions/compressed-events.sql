-- @only mariadb
CREATE TABLE t (id INT PRIMARY KEY, v TEXT, z TEXT COMPRESSED);
-- @load
SET GLOBAL log_bin_compress = ON, GLOBAL log_bin_compress_min_len = 10;
INSERT INTO t VALUES (1, REPEAT('p', 900), REPEAT('z', 900)), (2, REPEAT('p', 900), 'z');
UPDATE t SET v = 'q', z = 'short' WHERE id = 1; DELETE FROM t WHERE id = 2;
-- @sync
-- @has t 1 {"id":1,"v":"q","z":"short"}
ALTER TABLE t ADD n INT;
SET GLOBAL log_bin_compress = DEFAULT, GLOBAL log_bin_compress_min_len = DEFAULT;
-- @resync

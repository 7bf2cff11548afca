-- @only mysql-8.4 mysql-9.7
CREATE TABLE t (id INT PRIMARY KEY, v TEXT);
-- @load
SET binlog_transaction_compression = ON;
-- @rows t 3000 n, REPEAT('p', 900)
BEGIN; UPDATE t SET v = 'q' WHERE id < 10; DELETE FROM t WHERE id > 2000; COMMIT;
XA START 'z'; DELETE FROM t WHERE id = 1; XA END 'z'; XA PREPARE 'z'; XA COMMIT 'z';
-- @sync
-- @stop
UPDATE t SET v = 'r' WHERE id = 2;

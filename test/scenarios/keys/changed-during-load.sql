-- Rows move across the place that the load has reached, in both directions, and the process is killed.
-- @source { chunkRows: 50, maxRowsPerSecond: 400 }
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40));
-- @rows t 1000 n, 'p'
-- @start
-- @partway t v:p 900
UPDATE t SET v = 'q' WHERE id IN (1, 999); DELETE FROM t WHERE id IN (2, 998);
UPDATE t SET id = 0 WHERE id = 997; UPDATE t SET id = 5000 WHERE id = 3;
-- @kill
-- @start
-- @logs resumedAfterRows

-- @source { chunkRows: 50, maxRowsPerSecond: 1000 }
CREATE TABLE t (id INT PRIMARY KEY, v VARCHAR(40), gone INT);
-- @rows t 1000 n, 'p', n
-- @start
-- @partway t v:p 1000
ALTER TABLE t DROP gone; DELETE FROM t WHERE id > 100;
-- @resync

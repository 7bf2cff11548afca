-- Index statements change which columns identify a row.
CREATE TABLE t (a INT NOT NULL, b INT NOT NULL, UNIQUE KEY by_a (a));
INSERT INTO t VALUES (1, 10), (2, 20);
-- @load
ALTER TABLE t DROP INDEX by_a, ADD UNIQUE KEY by_b (b);
INSERT INTO t VALUES (1, 30);
-- @resync
-- @ends t 30 {"a":1,"b":30}

-- The statement alters another table, and names this one only at its end.
CREATE TABLE archive (id INT PRIMARY KEY) PARTITION BY RANGE (id) (PARTITION a VALUES LESS THAN (10));
CREATE TABLE t (id INT PRIMARY KEY);
INSERT INTO archive VALUES (1); INSERT INTO t VALUES (2);
-- @load
ALTER TABLE archive EXCHANGE PARTITION a WITH TABLE t;
-- @resync

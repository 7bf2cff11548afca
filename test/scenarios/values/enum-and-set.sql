-- The marker of a wrong ENUM value is empty, and a label that information_schema cannot spell still arrives.
SET sql_mode = '';
CREATE TABLE t (id INT PRIMARY KEY, e ENUM('a,b','it''s','x)','🙂','2'), s SET('r','w','x'));
-- @load
INSERT INTO t VALUES (1, 'nope', ''), (2, 'a,b', 'x,r'), (3, 'it''s', NULL), (4, 4, 'w'), (5, 5, 7), (6, 1, 1);
UPDATE t SET e = 4 WHERE id = 6;
-- @ends t 1 {"id":1,"e":"","s":[]}
-- @ends t 2 {"id":2,"e":"a,b","s":["r","x"]}
-- @if mariadb mysql-8 mysql-9.7
-- @ends t 6 {"id":6,"e":"🙂","s":["r"]}
-- @end

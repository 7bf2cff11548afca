-- The binlog drops their trailing zero bytes.
-- @only mariadb
CREATE TABLE t (id UUID PRIMARY KEY, a INET6, b INET4, n INT);
INSERT INTO t VALUES ('11223344-5566-1788-99aa-bbccddee0000', '2001:db8::', '192.0.2.0', 0);
-- @load
UPDATE t SET n = 1;
-- @ends t 11223344-5566-1788-99aa-bbccddee0000 {"id":"11223344-5566-1788-99aa-bbccddee0000","a":"2001:db8::","b":"192.0.2.0","n":1}

-- Impossible dates are null, and no time zone of the server moves a value.
SET sql_mode = 'ALLOW_INVALID_DATES', GLOBAL time_zone = '+05:45', SESSION time_zone = '+05:45';
CREATE TABLE t (id INT PRIMARY KEY, d DATE, dt DATETIME(6), ts TIMESTAMP(6) NULL, tm TIME(2), n INT);
INSERT INTO t VALUES (1, '0042-03-04', '2023-03-12 02:30:00.000123', '2023-03-12 02:30:00.000123', '-838:59:58.99', 0);
-- @load
INSERT INTO t VALUES (2, '2021-00-09', '2021-02-31 10:00:00', '0000-00-00 00:00:00', NULL, 0), (3, '0000-01-01', '9999-12-31 23:59:59.999999', NULL, '00:00:00', 0);
UPDATE t SET n = 1;
-- @sync
SET GLOBAL time_zone = DEFAULT;
-- @ends t 1 {"id":1,"d":"0042-03-04","dt":"2023-03-12T02:30:00.000123","ts":"2023-03-11T20:45:00.000123Z","tm":"-838:59:58.99","n":1}
-- @ends t 2 {"id":2,"d":null,"dt":null,"ts":null,"tm":null,"n":1}

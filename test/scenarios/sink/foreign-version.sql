-- Someone else writes with a version that is far ahead, which would make every later change look like a replay.
CREATE TABLE t (id INT PRIMARY KEY, v INT);
INSERT INTO t VALUES (1, 1);
-- @load
-- @sink PUT /<t>/_doc/1?version=1800000000000&version_type=external {"id": 1, "v": 99}
-- @sink PUT /<t>/_doc/7?version=1900000000000&version_type=external {"id": 7}
UPDATE t SET v = 2;
-- @resync

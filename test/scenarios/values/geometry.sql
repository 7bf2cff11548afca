-- Longitude comes first, whichever way the server stores it.
-- @if mariadb mysql-5.7
CREATE TABLE t (id INT PRIMARY KEY, p POINT, g GEOMETRY);
SET @point = ST_GeomFromText('POINT(120.5 -33.25)', 4326);
-- @end
-- @if mysql-8 mysql-9.7
CREATE TABLE t (id INT PRIMARY KEY, p POINT SRID 4326, g GEOMETRY);
SET @point = ST_GeomFromText('POINT(120.5 -33.25)', 4326, 'axis-order=long-lat');
-- @end
-- @load
INSERT INTO t VALUES (1, @point, NULL), (2, NULL, ST_GeomFromText('POLYGON((0 0,4 0,4 4,0 0))'));
-- @ends t 1 {"id":1,"p":{"type":"Point","coordinates":[120.5,-33.25]},"g":null}

-- All that Rowtide needs. It only reads.
CREATE USER 'rowtide'@'%' IDENTIFIED BY 'rowtide-demo';
GRANT SELECT, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO 'rowtide'@'%';

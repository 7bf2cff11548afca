-- @index t: { table: "`we ird.'tä``ble`", rename: { _id: own_id } }
-- @index u: { table: "select" }
CREATE TABLE `we ird.'tä``ble` (`the id` INT PRIMARY KEY, `a"b\` INT, `x.y` INT, `_id` INT, `__proto__` INT, `constructor` INT, `名前` TEXT);
CREATE TABLE `select` (`from` VARCHAR(10) PRIMARY KEY, `?` INT);
-- @load
INSERT INTO `we ird.'tä``ble` VALUES (1, 2, 3, 4, NULL, 6, '値');
INSERT INTO `select` VALUES ('a', 1);
ALTER TABLE `we ird.'tä``ble` ADD `%s` INT DEFAULT 1;
-- @resync

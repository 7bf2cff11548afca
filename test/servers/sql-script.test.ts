import { expect, test } from 'vitest';
import { splitStatements } from '../../scripts/servers/sql-script.js';

test.each([
  ['needs no last delimiter', 'SELECT 1; SELECT 2', ['SELECT 1', 'SELECT 2']],
  ['looks past quotes', "SELECT 'a;\\';', \"b;\", `c;`;", ["SELECT 'a;\\';', \"b;\", `c;`"]],
  ['drops comments', "-- it's;\n# so;\nSELECT/* ; */1--1;", ['SELECT 1--1']],
  ['keeps versioned comments', '/*!50705 SET @a = 1 */;', ['/*!50705 SET @a = 1 */']],
  ['obeys DELIMITER', 'DELIMITER $$\nBEGIN a; b; END$$\nDELIMITER ;\nc;', ['BEGIN a; b; END', 'c']],
  ['allows a column named delimiter', 'SELECT\n delimiter FROM t; b', ['SELECT\n delimiter FROM t', 'b']],
])('splitting a script %s', (_, script, statements) => {
  expect(splitStatements(script)).toEqual(statements);
});

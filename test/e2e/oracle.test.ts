import { stringify } from 'lossless-json';
import type { Connection } from 'mysql2/promise';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { sharedSink, sharedSource } from '../servers/index.js';
import { differences, expectedDocuments } from '../helpers/oracle.js';
import { ask } from '../helpers/search.js';

// Every other test trusts the oracle, so it is held to values that are written out here.
const database = 'oracle';
let connection: Connection;

beforeAll(async () => {
  connection = await sharedSource().connect();
  await connection.query(
    `CREATE DATABASE ${database}; USE ${database}; SET sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+02:00'`,
  );
});
afterAll(() => connection.end());

test.each([
  ['BIGINT UNSIGNED', '18446744073709551615', '18446744073709551615'],
  ['INT(6) ZEROFILL', '42', '42'],
  ['YEAR', '0', '0'],
  ['BIT(1)', '1', 'true'],
  ['BIT(64)', '~0', '18446744073709551615'],
  ['DECIMAL(30,3)', '-123456789012345678901234.5', '-123456789012345678901234.500'],
  ['FLOAT', '1.2345678', '1.2345678'],
  ['FLOAT(7,2)', '0.1', '0.1'],
  ['DOUBLE', '0.1e0 + 0.2e0', '0.30000000000000004'],
  ['DATE', "'2023-02-30'", 'null'],
  ['DATETIME', "'0000-00-00'", 'null'],
  ['DATETIME(3)', "'2024-02-29 10:00:00.12'", '"2024-02-29T10:00:00.120"'],
  ['TIMESTAMP(2) NULL', "'2024-02-29 12:00:00.5'", '"2024-02-29T10:00:00.50Z"'],
  ['TIMESTAMP NULL', '0', 'null'],
  ['TIME(1)', "'-838:00:00.5'", '"-838:00:00.5"'],
  ['VARCHAR(9) CHARACTER SET utf16', "'é😀'", '"é😀"'],
  ['TEXT', 'NULL', 'null'],
  ["ENUM('a','b,c')", "'b,c'", '"b,c"'],
  ["SET('a','b')", "'b,a'", '["a","b"]'],
  ["SET('a','b')", "''", '[]'],
  ['BINARY(3)', "x'ff'", '"/wAA"'],
  ['BLOB', "REPEAT('aaa', 30)", `"${'YWFh'.repeat(30)}"`],
  ['JSON', `'{"n": 9007199254740993}'`, '{"n":9007199254740993}'],
  ['POINT', 'POINT(1.5, 2)', '{"type":"Point","coordinates":[1.5,2]}'],
])('the oracle reads %s of %s', async (type, literal, json) => {
  await connection.query(`
    DROP TABLE IF EXISTS sample;
    CREATE TABLE sample (id INT PRIMARY KEY, value ${type});
    INSERT INTO sample VALUES (1, ${literal})`);
  const [document] = await expectedDocuments({ connection, database, table: 'sample' });
  expect(stringify(document?.fields.value)).toBe(json);
});

test('the oracle joins the parts of an id in key order', async () => {
  await connection.query(String.raw`
    CREATE TABLE keyed (bytes VARBINARY(4) NOT NULL, name VARCHAR(9) NOT NULL, UNIQUE (name, bytes));
    INSERT INTO keyed VALUES (x'00AB', 'a:b\\c')`);
  const [document] = await expectedDocuments({ connection, database, table: 'keyed' });
  expect(document?.id).toBe(String.raw`a\:b\\c:00ab`);
});

test('the oracle names missing, extra and differing documents, down to the last digit', async () => {
  const sink = sharedSink();
  await connection.query(`
    CREATE TABLE counts (id INT PRIMARY KEY, n BIGINT);
    INSERT INTO counts VALUES (1, 1), (2, 2), (3, 9007199254740993), (4, NULL)`);
  for (const document of [{ id: 1, n: 1 }, { id: 3, n: 9007199254740992 }, { id: 4 }, { id: 5, n: 5 }]) {
    await ask(sink, 'PUT', `/oracle/_doc/${document.id}`, document);
  }
  expect(await differences({ connection, database, table: 'counts', sinkUrl: sink.url, index: 'oracle' })).toEqual([
    'oracle: 2 is missing',
    'oracle: 3 differs: n should be 9007199254740993 but is 9007199254740992',
    'oracle: 4 differs: n should be null but is absent',
    'oracle: 5 is extra',
  ]);
});

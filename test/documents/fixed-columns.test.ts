import { expect, test } from 'vitest';
import { fixedColumns } from '../../src/documents/fixed-columns.js';

const table = { columns: ['kind', 'lang', 'n'].map((name) => ({ name })) };

test.each([
  ["kind = 'post'", ['kind']],
  ["'post' = `KIND` -- of any case", ['kind']],
  ["kind = 'lang'", ['kind']],
  ["(c.kind = 'a' AND (n > 1 OR n < 0)) AND lang = LOWER('EN')", ['kind', 'lang']],
  ["kind IN ('a', 'b') AND lang IS NULL", ['kind*', 'lang*']],
  ["kind = 'a' AND n = 1 OR lang = 'en'", []],
  ["(kind = 'a') OR (n = 1)", []],
  ["kind <> 'a' AND n >= 1 AND 1 <= n AND 1 != n AND lang IS NOT NULL AND kind NOT IN ('a')", []],
  ["kind = lang AND LOWER(kind) = 'a' AND NOT n = 1 AND n + 1 = 2", []],
  [undefined, []],
])('%s fixes %j', (sql, expected) => {
  expect(fixedColumns(sql, table).map(({ name, isOneValue }) => (isOneValue ? name : `${name}*`))).toEqual(expected);
});

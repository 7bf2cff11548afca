import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { matchAny } from '../../../src/mysql/query/sql.js';
import { readChunk } from '../../../src/mysql/query/table-reader.js';
import type { Table } from '../../../src/model/table.js';
import { plainRow, type PlainRow } from '../../helpers/plain-rows.js';
import { anyOf, type ColumnType, columnTypes, valueOf } from './column-types.js';
import { everything, type Lab, seed } from './lab.js';

const thousand = `(SELECT a.d * 100 + b.d * 10 + c.d AS n FROM digits a, digits b, digits c) numbers`;
const createDigits = 'CREATE TABLE digits (d INT); INSERT INTO digits VALUES (0),(1),(2),(3),(4),(5),(6),(7),(8),(9)';

/** Each table here starts with a column `n` that numbers its rows. */
const numbersOf = (rows: PlainRow[]): number[] => rows.map(({ json }) => Number(json[0]));

async function expectPagedInOrder(lab: Lab, table: Table, order: string, orderBy = table.key): Promise<PlainRow[]> {
  const expected = (await lab.select<[number]>(`SELECT n FROM ${table.name} ORDER BY ${order}`)).flat();
  const rows = await lab.load(table, { orderBy, maxRows: 1 });
  const types = table.columns.map(({ type, collation }) => `${type.slice(0, 40)} ${collation ?? ''}`).join();
  expect(numbersOf(rows), types).toEqual(expected);
  expect(numbersOf(await lab.load(table, { orderBy, maxRows: 3 })), types).toEqual(expected);

  // MariaDB lets such a key hold both 'a' and 'a\0', which its collation calls equal, so either finds both.
  const admitsEqualKeys = /,char\S* \w+uca1400_nopad/.test(types);
  const keyOf = ({ text }: PlainRow) =>
    orderBy.map((name) => text[table.columns.findIndex((c) => c.name === name)] ?? null);
  expect(new Set(rows.map((row) => JSON.stringify(keyOf(row)))).size, types).toBe(rows.length);
  for (const some of [...rows.map((row) => [row]), rows.filter((_, ordinal) => ordinal % 2 === 0)]) {
    const where = matchAny(table, orderBy, some.map(keyOf));
    const found = await lab.load(table, { orderBy, where });
    expect(found, `${types}: ${where}`).toEqual(admitsEqualKeys ? expect.arrayContaining(some) : some);
  }
  return rows;
}

async function expectKeyToWork(lab: Lab, parts: [ColumnType, string][], rows: string[][]): Promise<void> {
  const columns = parts.map(([{ definition }], ordinal) => `k${ordinal} ${definition} NOT NULL`);
  const key = parts.map(([, direction], ordinal) => `k${ordinal} ${lab.name === 'mysql-5.7' ? '' : direction}`);
  // MariaDB's index on such a column is not in the order of its collation.
  const isPadded = (ordinal: number): boolean => /^CHAR.*nopad/.test(parts[ordinal]![0].definition);
  const order = key
    .map((part, ordinal) => (isPadded(ordinal) ? part.replace(/k\d/, 'CAST($& AS BINARY)') : part))
    .join();
  await lab.run(`DROP TABLE IF EXISTS t;
    CREATE TABLE t (n INT, ${columns.join()}, PRIMARY KEY (${key.join()}));
    INSERT IGNORE INTO t VALUES ${rows.map((row, n) => `(${n}, ${row.join()})`).join()}`);
  await expectPagedInOrder(lab, await lab.table(), order);
}

async function countRowsRead(lab: Lab, work: () => Promise<unknown>): Promise<number> {
  const total = async (): Promise<number> => {
    const rows = await lab.session.query("SHOW SESSION STATUS LIKE 'Handler_read%'");
    return rows.reduce((sum, row) => sum + Number(row.Value), 0);
  };
  const before = await total();
  await work();
  return (await total()) - before;
}

export function describeKeys(lab: Lab, randomTables: number): void {
  const keyTypes = columnTypes(lab).filter(({ canBeKey }) => canBeKey);

  describe('chunks and look-ups', () => {
    it('find each row once by a key of any type', async () => {
      for (const type of keyTypes) {
        const values = [...type.edges, ...fc.sample(type.random, { seed, numRuns: 4 })];
        await expectKeyToWork(
          lab,
          [[type, 'ASC']],
          values.map((value) => [value]),
        );
      }
    });

    it(`find each row once by random composite keys (seed ${seed})`, async () => {
      const part = fc.tuple(anyOf(keyTypes), fc.constantFrom('ASC', 'DESC'));
      const tables = fc.array(part, { minLength: 2, maxLength: 3 }).chain((parts) => {
        const pools = parts.map(([type]) => fc.array(valueOf(type), { minLength: 3, maxLength: 3 }));
        return fc.tuple(fc.constant(parts), fc.tuple(...pools));
      });
      for (const [parts, pools] of fc.sample(tables, { seed, numRuns: randomTables })) {
        const rows = pools.reduce<string[][]>((all, pool) => all.flatMap((row) => pool.map((v) => [...row, v])), [[]]);
        await expectKeyToWork(lab, parts, rows);
      }
    });

    it('tell apart keys that convert to the same Unicode', async () => {
      await lab.run(`CREATE TABLE t (n INT, a VARCHAR(4) COLLATE cp932_bin, b VARCHAR(4) COLLATE cp1250_bin,
          PRIMARY KEY (a, b));
        INSERT INTO t VALUES (1, X'fa5c', '?'), (2, X'ed40', '?'), (3, X'fa5c', X'81'), (4, X'fa5c', X'83')`);
      const rows = await expectPagedInOrder(lab, await lab.table(), 'a, b');
      expect(new Set(rows.map(({ json }) => json.slice(1).join()))).toEqual(new Set(['"纊","?"']));
      expect(rows.find(({ json }) => json[0] === '1')!.text).toEqual(['1', '纊', '?']);
    });

    it('find nothing for text that a column cannot hold, or that poses as SQL', async () => {
      await lab.run(`CREATE TABLE t (n INT PRIMARY KEY, a VARCHAR(9) CHARSET latin1, b VARCHAR(9) CHARSET utf8,
        c VARBINARY(9)); INSERT INTO t VALUES (7, '?', '?', '?')`);
      const table = await lab.table();
      for (const { name } of table.columns) {
        const where = matchAny(table, [name], [['🙂'], ["' OR ''='"], ['1) OR (1'], ['\\']]);
        expect(await lab.load(table, { where }), name).toEqual([]);
      }
      expect(await lab.load(table, { where: matchAny(table, ['n'], []) })).toEqual([]);
    });

    it('page by a prefix of long values, and by columns with NULL', async () => {
      await lab.run(`CREATE TABLE t (n INT, a TEXT, b BLOB, c INT, d CHAR(1), PRIMARY KEY (a(2), b(2000)));
        INSERT INTO t VALUES (1, 'aaz', '', NULL, NULL), (2, 'aab', 'x', NULL, 'x'), (3, 'ab', 'x', 1, NULL),
          (4, 'aab', CONCAT(REPEAT('p', 1500), 'b'), 1, 'x'), (5, 'aab', CONCAT(REPEAT('p', 1500), 'a'), 2, NULL),
          (6, 'aab', CONCAT(REPEAT('p', 1500), REPEAT('c', 40000)), 0, 'y')`);
      const table = await lab.table();
      expect(numbersOf(await lab.load(table, { maxRows: 1 }))).toEqual([5, 4, 6, 2, 1, 3]);
      await expectPagedInOrder(lab, table, 'c, d', ['c', 'd']);
    });

    it('sort rows that are larger than the sort buffer', async () => {
      await lab.run(`CREATE TABLE t (n INT, a TEXT, j JSON, PRIMARY KEY (a(2)));
        INSERT INTO t VALUES (1, 'b', JSON_ARRAY(REPEAT('x', 6000000))), (2, 'a', '1'), (3, 'c', '1')`);
      expect(numbersOf(await lab.load(await lab.table()))).toEqual([2, 1, 3]);
    });

    it('refuse to page by values that the server cannot sort', async () => {
      await lab.run(`CREATE TABLE t (n INT, a BLOB); INSERT INTO t VALUES (1, REPEAT('p', 40000))`);
      await expect(lab.load(await lab.table(), { orderBy: ['a'], maxRows: 1 })).rejects.toThrow('too long');
    });

    it.each([
      ['a INT, b INT', 'a, b', 'n DIV 500, n'],
      ['a INT, b INT', 'a DESC, b', 'n DIV 500, n'],
      ["a ENUM('z', 'y', 'x'), b INT", 'a, b', '1 + n DIV 400, n'],
      ["a SET('z', 'y', 'x'), b INT", 'a, b', 'n DIV 130, n'],
      ['a BIT(12), b FLOAT', 'a, b', 'n DIV 500, n / 7'],
      ['a VARCHAR(9) CHARSET latin1, b BINARY(4)', 'a, b', 'n DIV 500, n'],
      ['a DATETIME(3), b DECIMAL(9, 2)', 'a, b', 'FROM_UNIXTIME(n DIV 500), n'],
      ['a TEXT, b INT', 'a(8), b', 'SHA2(n, 256), n'],
    ])('read little more than they return from (%s) by (%s)', async (columns, key, values) => {
      await lab.run(`${createDigits}; CREATE TABLE t (n INT, ${columns}, PRIMARY KEY (${key}));
        INSERT INTO t SELECT n, ${values} FROM ${thousand}; ANALYZE TABLE t`);
      const table = await lab.table();
      let rows: PlainRow[] = [];
      // Twenty chunks that each scanned to their end or sorted the rest would read over 10,000.
      expect(await countRowsRead(lab, async () => (rows = await lab.load(table, { maxRows: 50 })))).toBeLessThan(5000);
      expect(new Set(numbersOf(rows)).size).toBe(1000);
      expect(rows).toHaveLength(1000);

      const keys = [rows[100]!, rows[900]!].map(({ text }) => text.slice(1) as string[]);
      const where = matchAny(table, table.key, keys);
      expect(await countRowsRead(lab, () => lab.load(table, { where }))).toBeLessThan(300);
    });

    it('keep to their byte budget, and return even a row that is over it', async () => {
      await lab.run(`${createDigits}; CREATE TABLE t (n INT PRIMARY KEY, v LONGBLOB);
        INSERT INTO t SELECT n, REPEAT('x', IF(n % 100 < 90, 10, 50000)) FROM ${thousand}`);
      const table = await lab.table();
      const options = { orderBy: ['n'], maxRows: 1000, maxBytes: 120_000 };
      const first = await readChunk(lab.session, table, everything(table), options);
      expect(first.rows).toHaveLength(93);
      const second = await readChunk(
        lab.session,
        table,
        everything(table),
        {
          ...options,
          after: first.next,
          maxBytes: 1,
        },
        plainRow,
      );
      expect(numbersOf(second.rows)).toEqual([93]);
      expect(numbersOf(await lab.load(table, options))).toEqual([...Array(1000).keys()]);
    });

    it('apply a condition, and convert only what is selected', async () => {
      await lab.run(`CREATE TABLE t (n INT PRIMARY KEY, a INT, b INT); INSERT INTO t VALUES (1,1,1), (2,2,2), (3,3,3)`);
      const table = await lab.table();
      const where = 'a = 1 OR a = 3 -- odd';
      expect(numbersOf(await lab.load(table, { where, maxRows: 1 }))).toEqual([1, 3]);
      const options = { orderBy: ['n'], maxRows: 5, maxBytes: 100, where: 'n = 2' };
      expect(await readChunk(lab.session, table, { json: [1], text: [2] }, options, plainRow)).toEqual({
        rows: [{ json: [undefined, '2', undefined], text: [undefined, undefined, '2'] }],
      });
    });
  });
}

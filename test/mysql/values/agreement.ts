import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import type { Table } from '../../../src/model/table.js';
import { damage, survives } from '../binlog/damage.js';
import type { PlainRow } from '../../helpers/plain-rows.js';
import { anyOf, type ColumnType, columnTypes, temporals, valueOf } from './column-types.js';
import { changesIn, type Lab, seed } from './lab.js';

const columnsPerTable = 24;

function createTable(types: ColumnType[], engine = 'InnoDB'): string {
  const columns = types.map(({ definition }, ordinal) => `c${ordinal} ${definition} NULL`);
  return `DROP TABLE IF EXISTS t; CREATE TABLE t (id INT PRIMARY KEY, ${columns.join()}) ENGINE = ${engine}`;
}

function insertRows(rows: string[][]): string {
  return `INSERT INTO t VALUES ${rows.map((row, id) => `(${id}, ${row.join()})`).join()}`;
}

async function expectAsSelected(lab: Lab, types: ColumnType[], rows: PlainRow[]): Promise<void> {
  const list = types.map(({ select }, ordinal) => select.replace('?', `c${ordinal}`));
  const selected = await lab.select(`SELECT ${list.join()} FROM t ORDER BY id`);
  for (const [ordinal, { definition, json }] of types.entries()) {
    const expected = selected.map((cells) => (cells[ordinal] === null ? 'null' : json(cells[ordinal] as never)));
    const found = rows.map((row) => row.json[ordinal + 1]!);
    expect(found, definition).toEqual(expected);
    expect(() => found.map((value) => JSON.parse(value)), definition).not.toThrow();
    expect(found.join(), definition).not.toContain('\n');
  }
}

async function expectDamageToBeSurvived(lab: Lab, table: Table): Promise<void> {
  const events = await lab.eventsOf('UPDATE t SET id = id + 100 WHERE id < 4');
  const outcomes = fc.sample(damage, { seed, numRuns: 100 }).map((spoil) => {
    const spoiled = events.map((event) => (event.type === 'rows' ? { ...event, body: spoil(event.body, 1) } : event));
    return survives(() => changesIn(spoiled, table));
  });
  expect(outcomes).toContain(false);
}

async function expectEdgesToAgree(lab: Lab, all: ColumnType[]): Promise<void> {
  for (let first = 0; first < all.length; first += columnsPerTable) {
    const types = all.slice(first, first + columnsPerTable);
    const count = Math.max(...types.map(({ edges }) => edges.length)) + 1;
    const rows = Array.from({ length: count }, (_, row) => types.map(({ edges }) => edges[row] ?? 'NULL'));
    await lab.run(createTable(types));
    const table = await lab.table();
    await expectAsSelected(lab, types, await lab.insertBothWays(table, insertRows(rows)));
    await expectDamageToBeSurvived(lab, table);
  }
}

export function describeAgreement(lab: Lab, randomTables: number): void {
  describe('the stream, the load and a plain SELECT agree', () => {
    it('on the edges of every type', () => expectEdgesToAgree(lab, columnTypes(lab)));

    it.runIf(lab.isMariadb)('on the temporal formats of old tables', async () => {
      await lab.run('SET GLOBAL mysql56_temporal_format = OFF');
      try {
        await expectEdgesToAgree(lab, temporals());
        expect((await lab.table()).columns[1]!.type).toContain('mariadb-5.3');
      } finally {
        await lab.run('SET GLOBAL mysql56_temporal_format = ON');
      }
    });

    it.each(lab.metadataModes)(`on random tables, with row metadata %s (seed ${seed})`, async (mode) => {
      await lab.useMetadata(mode);
      // MySQL 5.7 garbles, in its own SELECT, the UTF-16 labels that two columns of a table share.
      const isGarbled = ({ definition }: ColumnType) =>
        lab.name === 'mysql-5.7' && definition.endsWith('CHARSET utf16');
      const usable = columnTypes(lab).filter((type) => !isGarbled(type));
      const tables = fc.array(anyOf(usable), { minLength: 1, maxLength: 20, size: 'max' }).chain((types) => {
        const row = fc.tuple(...types.map((type) => fc.option(valueOf(type), { nil: 'NULL' })));
        return fc.tuple(fc.constant(types), fc.array(row, { minLength: 20, maxLength: 20 }), row);
      });

      const samples = fc.sample(tables, { seed: seed + mode.length, numRuns: randomTables });
      for (const [ordinal, [types, rows, update]] of samples.entries()) {
        const create = createTable(types, ordinal % 4 === 3 ? 'MyISAM' : 'InnoDB');
        await lab.run(create);
        const table = await lab.table();
        const states: PlainRow[][] = [];
        const changes = await lab.changesOf(table, async () => {
          const sets = update
            .map((value, ordinal) => `c${ordinal} = ${value}`)
            .filter((_, ordinal) => ordinal % 2 === 0);
          for (const sql of [insertRows(rows), `UPDATE t SET id = id + 100, ${sets.join()} ORDER BY id`]) {
            await lab.run(sql);
            states.push(await lab.load(table, { maxRows: 7 }));
            await expectAsSelected(lab, types, states.at(-1)!);
          }
          await lab.run('DELETE FROM t ORDER BY id');
        });

        const [inserted, updated] = states as [PlainRow[], PlainRow[]];
        expect(changes, create).toEqual([
          ...inserted.map((after) => ({ after })),
          ...inserted.map((before, ordinal) => ({ before, after: updated[ordinal] })),
          ...updated.map((before) => ({ before })),
        ]);
      }
    });
  });
}

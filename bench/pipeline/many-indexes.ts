import { setTimeout as sleep } from 'node:timers/promises';
import { enter, type Bench } from './race.js';
import { ask, Index } from './search.js';
import { withSourceCost } from './source-cost.js';
import { whileSynced } from './synced.js';
import { rowtide } from './tools.js';

const indexCount = 300;
const rowsEach = 100;
const settleMs = 15_000;
const restMs = 60_000;

/** Joined indexes that share no table: the memory that they take, and what they cost at rest. */
export async function runManyIndexes(bench: Bench): Promise<void> {
  const { connection, sinkUrl } = bench;
  const names = Array.from({ length: indexCount }, (_, at) => `many${at}`);
  for (const name of names) {
    await connection.query(`
      CREATE TABLE ${name} (id INT PRIMARY KEY, title VARCHAR(100)) SELECT id, title FROM item WHERE id <= ${rowsEach};
      CREATE TABLE ${name}_part (id INT PRIMARY KEY, owner_id INT NOT NULL, KEY (owner_id))
        SELECT seq AS id, (seq + 2) DIV 3 AS owner_id FROM seq_1_to_${3 * rowsEach}`);
    await new Index(sinkUrl, name).create({});
  }
  const definitionOf = (table: string): object => ({
    table,
    embed: { parts: { many: `${table}_part`, match: { owner_id: 'id' } } },
  });
  const others = Object.fromEntries(names.map((name) => [name, definitionOf(name)]));
  const ours = enter(bench, 'Rowtide', rowtide, { index: names[0], others });

  const startedAt = performance.now();
  await whileSynced(bench, ours, async (tool) => {
    bench.record('Load, s', ours.name, (performance.now() - startedAt) / 1000);
    await sleep(settleMs);
    const percent = await withSourceCost(bench, 'A minute at rest', ours.name, () => tool.percentOfCore(restMs));
    bench.record('A minute at rest, % of a core', ours.name, percent);
    bench.record('Peak MB', ours.name, tool.peakMegabytes);
  });

  const { count } = await ask<{ count: number }>(`${sinkUrl}/many*/_count`, 'GET');
  if (count !== indexCount * rowsEach) throw new Error(`The indexes have ${count} documents.`);
  for (const name of names)
    await Promise.all([new Index(sinkUrl, name).remove(), connection.query(`DROP TABLE ${name}, ${name}_part`)]);
}

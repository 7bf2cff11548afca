/** Joined documents under change, defined by embeds and by the same in SQL. docs/performance.md has the method. */
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { delayOf, sortedSamples } from './freshness.js';
import { changeJoinedRows, joinedIndex, joinedQuery } from './joined-tables.js';
import { Differences } from './limit.js';
import { enter, type Bench, type Contender } from './race.js';
import { withSourceCost } from './source-cost.js';
import { stateOf, whileSynced } from './synced.js';
import { digestOf } from './table.js';
import { rowtide } from './tools.js';
import { inTurn } from './workloads.js';

const restingSamples = 100;
const restMs = 30;

export async function runJoinedChanges(bench: Bench, round: number): Promise<void> {
  const { connection, rows } = bench;
  const embeds = enter(bench, 'embeds', rowtide, { definition: joinedIndex });
  const contenders = inTurn([embeds, enter(bench, 'SQL', rowtide, { definition: { sql: joinedQuery } })], round);
  const loadSeconds = new Map<Contender, number>();
  for (const contender of contenders) {
    await contender.index.create({});
    loadSeconds.set(contender, (await sync(bench, 'Load', contender)).seconds);
  }

  const differences = new Differences(connection, 'product');
  await differences.take();
  await changeJoinedRows(connection, rows);
  const touched = await differences.take();
  for (const contender of contenders) {
    const { seconds, writes } = await sync(bench, 'Catch-up', contender);
    bench.record('Catch-up ÷ load', contender.name, seconds / loadSeconds.get(contender)!);
    bench.record('Catch-up, writes ÷ documents touched', contender.name, writes / touched.documents);
  }
  for (const contender of contenders) {
    rmSync(await stateOf(contender), { recursive: true });
    const { seconds } = await sync(bench, 'Resync', contender);
    bench.record('Resync ÷ load', contender.name, seconds / loadSeconds.get(contender)!);
  }

  const plain = enter(bench, 'plain', rowtide, { definition: { table: 'brand' } });
  await plain.index.create({});
  const plainMs = await restingDelay(bench, plain, 'UPDATE brand SET name = ? WHERE id = 500', 500);
  for (const contender of contenders) {
    const ms = await restingDelay(bench, contender, 'UPDATE variant SET stock = ? WHERE id = 1', 1);
    bench.record("A child's change, median ms", contender.name, ms);
    bench.record("A child's change ÷ a plain row's", contender.name, ms / plainMs);
  }
  await Promise.all([plain, ...contenders].map(({ index }) => index.remove()));
}

/** Runs Rowtide until it says that everything is searchable, which a checksum then has to confirm. */
async function sync(
  bench: Bench,
  workload: string,
  contender: Contender,
): Promise<{ seconds: number; writes: number }> {
  const { name, index } = contender;
  const writesBefore = await index.writes();
  const seconds = await withSourceCost(bench, workload, name, () => {
    const startedAt = performance.now();
    return whileSynced(bench, contender, (tool) => {
      const tookMs = performance.now() - startedAt;
      bench.record(`${workload}, s`, name, tookMs / 1000);
      bench.record(`${workload}, own CPU in s`, name, tool.cpuSeconds);
      bench.record(`${workload}, peak MB`, name, tool.peakMegabytes);
      return tookMs / 1000;
    });
  });
  await index.mustEqual(await digestOf(bench.connection, 'product'));
  await index.untilQuiet();
  return { seconds, writes: (await index.writes()) - writesBefore };
}

/** The median time from a commit to its document, with no other commits. */
function restingDelay(bench: Bench, contender: Contender, update: string, id: number): Promise<number> {
  return whileSynced(bench, contender, async (tool) => {
    const samples = await sortedSamples(restingSamples, async () => {
      const value = Date.now() % 1e9;
      await bench.connection.query(update, [value]);
      const hasArrived = async (): Promise<boolean> =>
        JSON.stringify(await contender.index.get(id)).includes(String(value));
      const tookMs = await delayOf(tool, hasArrived);
      await sleep(restMs);
      return tookMs;
    });
    return samples[restingSamples / 2]!;
  });
}

import { setTimeout as sleep } from 'node:timers/promises';
import { delayOf } from './freshness.js';
import { enter, type Bench } from './race.js';
import { medianOf } from './report.js';
import { Index } from './search.js';
import { withSourceCost } from './source-cost.js';
import { untilSynced, whileSynced } from './synced.js';
import { digestOf, fillLikeItem, properties } from './table.js';
import { rowtide, ToolProcess } from './tools.js';

const pauseMs = 100;
/** Looking more often would slow the load. */
const pollMs = 10;

/** From a commit to its document while a table is being loaded: in the same index, and in another. */
export async function runDuringLoad(bench: Bench): Promise<void> {
  const { connection, scratch } = bench;
  const rows = 1.5 * bench.rows;
  const other = new Index(bench.sinkUrl, 'other');
  const ours = enter(bench, 'Rowtide', rowtide, {
    definition: { table: 'loaded' },
    others: { [other.name]: { table: 'beside' } },
  });
  const targets = [
    { figure: 'Same index', table: 'loaded', index: ours.index, delays: [] as number[] },
    { figure: 'Other index', table: 'beside', index: other, delays: [] as number[] },
  ];
  await fillLikeItem(connection, 'loaded', rows);
  await fillLikeItem(connection, 'beside', 1);
  for (const { index } of targets) await index.create(properties);

  const load = async (tool: ToolProcess): Promise<number> => {
    const startedAt = performance.now();
    await tool.untilPrints(/Loading/);
    let isLoaded = false;
    const sample = async (): Promise<void> => {
      for (let id = rows + 1; !isLoaded; id++) {
        const { table, index, delays } = targets[id % targets.length]!;
        await connection.query(
          `INSERT INTO ${table} SELECT ?, seller_id, brand_id, stock, sku, title, body,
          price, created_at, state FROM item WHERE id = 1`,
          [id],
        );
        delays.push(await delayOf(tool, async () => (await index.get(id)) !== undefined, pollMs));
        await sleep(pauseMs);
      }
    };
    const end = async (): Promise<number> => {
      await untilSynced(ours).finally(() => (isLoaded = true));
      return performance.now() - startedAt;
    };
    return (await Promise.all([end(), sample()]))[0];
  };
  const loadMs = await withSourceCost(bench, 'Load', ours.name, () => ToolProcess.use(ours.command!, scratch, load));
  bench.record('Load, s', ours.name, loadMs / 1000);

  await whileSynced(bench, ours, () => undefined);
  for (const { figure, table, index, delays } of targets) {
    bench.record(`${figure}, median ms`, ours.name, medianOf(delays));
    bench.record(`${figure}, longest ms`, ours.name, Math.max(...delays));
    bench.record(`${figure}, median in % of the load`, ours.name, (100 * medianOf(delays)) / loadMs);
    await index.mustEqual(await digestOf(connection, table));
    await Promise.all([index.remove(), connection.query(`DROP TABLE ${table}`)]);
  }
}

import { measureFreshness } from './freshness.js';
import { joinedIndex } from './joined-tables.js';
import { Differences, sendBulks } from './limit.js';
import { enter, goalOf, race, type Bench, type Contender } from './race.js';
import { Index } from './search.js';
import { changeRows, digestOf, fillLikeItem, properties } from './table.js';
import { rowtide } from './tools.js';

const warmUpLoads = 3;

/** On two cores, the sink's compiler needs some million documents. The first load is a third as fast as later ones. */
export async function warmUp({ connection, sinkUrl }: Pick<Bench, 'connection' | 'sinkUrl'>): Promise<void> {
  const { bulks } = await new Differences(connection, 'item').take();
  const index = new Index(sinkUrl, 'warm-up');
  await index.create(properties);
  for (let load = 0; load < warmUpLoads; load++) await sendBulks(index, bulks);
  await index.remove();
}

/** Each round begins with another. */
export function inTurn(contenders: Contender[], round: number): Contender[] {
  const turn = round % contenders.length;
  return [...contenders.slice(turn), ...contenders.slice(0, turn)];
}

export async function loadAndCatchUp(bench: Bench, contenders: Contender[], table = 'item'): Promise<void> {
  const { connection, rows } = bench;
  const hasLimit = contenders.some(({ command }) => !command);
  const differences = new Differences(connection, table);
  const run = async (workload: string, units: number): Promise<void> => {
    const goal = await goalOf(connection, table);
    const bulks = hasLimit ? (await differences.take()).bulks : [];
    for (const contender of contenders) await race(bench, workload, contender, units, goal, bulks);
  };
  for (const { index } of contenders) await index.create(properties);
  await run('Load', rows);
  await changeRows(connection, table, rows / 2);
  await run('Catch-up', rows / 2);
}

export async function runPlainRound(bench: Bench, round: number): Promise<void> {
  const all = [...bench.tools, ['limit', undefined] as const].map(([name, tool]) => enter(bench, name, tool));
  const contenders = inTurn(all, round);
  await loadAndCatchUp(bench, contenders);
  for (const contender of contenders) {
    await measureFreshness(bench, contender);
    await contender.index.remove();
  }
}

/** Against the limit at ten times the size, where the start of the process no longer counts. */
export async function runLarge(usual: Bench): Promise<void> {
  const bench = { ...usual, rows: 10 * usual.rows };
  const ours = enter(bench, 'Rowtide', rowtide, { definition: { table: 'large' } });
  const contenders = [ours, enter(bench, 'limit', undefined)];
  await fillLikeItem(bench.connection, 'large', bench.rows);
  await loadAndCatchUp(bench, contenders, 'large');
  await Promise.all([...contenders.map(({ index }) => index.remove()), bench.connection.query('DROP TABLE large')]);
}

/** Joined documents, against the same documents ready-made, under the mapping that Rowtide makes. */
export async function runJoinedRound(bench: Bench): Promise<void> {
  const { bulks } = await new Differences(bench.connection, 'product').take();
  const digest = await digestOf(bench.connection, 'product');
  const goal = { count: digest.count, lastId: digest.count, digest };
  const [ours, limit] = [
    enter(bench, 'Rowtide', rowtide, { definition: joinedIndex }),
    enter(bench, 'limit', undefined),
  ];
  await ours.index.create({});
  await race(bench, 'Joined load', ours, goal.count, goal);
  await limit.index.create(await ours.index.properties());
  await race(bench, 'Joined load', limit, goal.count, goal, bulks);
  await Promise.all([ours.index.remove(), limit.index.remove()]);
}

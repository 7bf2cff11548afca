import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { Source } from '../../scripts/servers/index.js';
import type { Scratch } from '../../scripts/servers/scratch.js';
import { bulksBetween, sendBulks } from './limit.js';
import { Index } from './search.js';
import { documentsOf, hotRows, joinedIndex, properties, totalsOf } from './table.js';
import { rowtide, ToolProcess, type Tool } from './tools.js';

const backgroundCommitsPerSecond = 500;
const freshnessSamples = 300;

export interface Bench {
  source: Source;
  connection: Connection;
  database: string;
  sinkUrl: string;
  scratch: Scratch;
  tools: Map<string, Tool>;
  changes: number;
  record(figure: string, tool: string, value: number): void;
}

interface Contender {
  name: string;
  index: Index;
  /** Undefined for the limit. */
  command?: string[];
}

type Totals = Parameters<Index['untilAgrees']>[0];

/** Load, catch-up and freshness, for each tool in turn. Each round begins with another one. */
export async function runRound(bench: Bench, round: number): Promise<void> {
  const { connection } = bench;
  const all = [...bench.tools, ['limit', undefined] as const];
  const turn = round % all.length;
  const contenders = [...all.slice(turn), ...all.slice(0, turn)].map(([name, tool]) =>
    enter(bench, name, tool, { table: 'item' }),
  );

  const loaded = await documentsOf(connection, 'item');
  for (const contender of contenders) {
    await contender.index.create(properties);
    await race(bench, 'Load', contender, loaded.size, await totalsOf(connection), new Map(), loaded);
  }
  await connection.query('CALL change_rows(?)', [bench.changes]);
  // The last change is an insert, whose arrival says that the others are near.
  await connection.query('CALL change_rows(1)');
  const changed = await documentsOf(connection, 'item');
  for (const contender of contenders) {
    await race(bench, 'Catch-up', contender, bench.changes, await totalsOf(connection), loaded, changed);
  }
  for (const contender of contenders) {
    await measureFreshness(bench, contender);
    await contender.index.remove();
  }
}

/** Joined documents, against the same documents ready-made. */
export async function runJoinedRound(bench: Bench): Promise<void> {
  const documents = await documentsOf(bench.connection, 'product');
  const totals = { count: documents.size, lastId: documents.size };
  const [ours, limit] = [enter(bench, 'Rowtide', rowtide, joinedIndex), enter(bench, 'limit', undefined, {})];
  await ours.index.create({});
  await race(bench, 'Joined load', ours, documents.size, totals, new Map(), documents);
  await limit.index.create(await ours.index.properties());
  await race(bench, 'Joined load', limit, documents.size, totals, new Map(), documents);
  await Promise.all([ours.index.remove(), limit.index.remove()]);
}

function enter(
  { source, database, sinkUrl, scratch }: Bench,
  name: string,
  tool: Tool | undefined,
  definition: object,
): Contender {
  const index = new Index(sinkUrl, name.toLowerCase());
  const dir = mkdtempSync(join(scratch.dir, index.name));
  return {
    name,
    index,
    command: tool?.({ sourceUrl: source.url(database), sinkUrl, index: index.name, definition, dir }),
  };
}

/** Times count from the start of the tool's process until a search agrees with the table. */
async function race(
  bench: Bench,
  workload: string,
  { name, index, command }: Contender,
  units: number,
  totals: Totals,
  before: Map<string, string>,
  after: Map<string, string>,
): Promise<void> {
  const bulks = command ? [] : bulksBetween(before, after);
  const startedAt = performance.now();
  const tool = command && new ToolProcess(command, bench.scratch);
  let megabytes = 0;
  try {
    await sendBulks(index, bulks);
    await index.untilAgrees(totals, () => {
      tool?.throwIfEnded();
      megabytes = Math.max(megabytes, tool?.megabytes ?? 0);
    });
    bench.record(`${workload}, a second`, name, (units * 1000) / (performance.now() - startedAt));
    if (tool) bench.record(`${workload}, own CPU in µs each`, name, (tool.cpuSeconds * 1e6) / units);
    if (tool) bench.record(`${workload}, peak MB`, name, megabytes);
    // A tool has to have noted that its load is done, or it would load again at its next start.
    if (tool) await sleep(1_500);
  } finally {
    await tool?.stop();
  }
  await index.mustEqual(after);
}

/** From a commit until the document can be read by id, beside other commits. */
async function measureFreshness(bench: Bench, { name, index, command }: Contender): Promise<void> {
  if (!command) return;
  const { connection, source, database } = bench;
  const tool = new ToolProcess(command, bench.scratch);
  const writer = await source.connect(database);
  let isOver = false;
  const background = async (): Promise<void> => {
    for (let sent = 0, startedAt = performance.now(); !isOver; await sleep(1)) {
      for (; sent < ((performance.now() - startedAt) * backgroundCommitsPerSecond) / 1000; sent++) {
        await writer.query('UPDATE item SET stock = stock + 1 WHERE id = ?', [2 + (sent % (hotRows - 1))]);
      }
    }
  };
  let stock = (await totalsOf(connection)).stock % 1e9;
  const sample = async (): Promise<number> => {
    await connection.query('UPDATE item SET stock = ? WHERE id = 1', [++stock]);
    const committedAt = performance.now();
    while ((await index.get(1))?.stock !== stock) tool.throwIfEnded();
    const tookMs = performance.now() - committedAt;
    await sleep(5 + (stock % 7));
    return tookMs;
  };

  try {
    await sample();
    const writing = background();
    const samples: number[] = [];
    // The first third warms the tool up.
    for (let count = -freshnessSamples / 2; count < freshnessSamples; count++)
      samples[Math.max(count, 0)] = await sample();
    isOver = true;
    await writing;
    samples.sort((a, b) => a - b);
    bench.record('Freshness, median ms', name, samples[freshnessSamples / 2] ?? NaN);
    bench.record('Freshness, p99 ms', name, samples[freshnessSamples * 0.99] ?? NaN);
  } finally {
    isOver = true;
    await Promise.all([tool.stop(), writer.end()]);
  }
}

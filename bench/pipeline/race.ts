import { mkdtempSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from 'mysql2/promise';
import type { Source } from '../../scripts/servers/index.js';
import type { Scratch } from '../../scripts/servers/scratch.js';
import { sendBulks } from './limit.js';
import { Index } from './search.js';
import { withSourceCost } from './source-cost.js';
import { digestOf, totalsOf, type Digest, type Totals } from './table.js';
import { ToolProcess, type Job, type Tool } from './tools.js';

/** A tool has to have noted that its load is done, or it would load again at its next start. */
export const checkpointMs = 1_500;

export interface Bench {
  source: Source;
  connection: Connection;
  database: string;
  sinkUrl: string;
  scratch: Scratch;
  tools: Map<string, Tool>;
  rows: number;
  record(figure: string, contender: string, value: number): void;
}

export interface Contender {
  name: string;
  index: Index;
  dir: string;
  /** Undefined for the limit. */
  command?: string[];
}

/** What an index has to become. */
export interface Goal extends Omit<Totals, 'stock'> {
  stock?: number;
  digest: Digest;
}

export async function goalOf(connection: Connection, table: string): Promise<Goal> {
  return { ...(await totalsOf(connection, table)), digest: await digestOf(connection, table) };
}

export function enter(bench: Bench, name: string, tool: Tool | undefined, job: Partial<Job> = {}): Contender {
  const { source, database, sinkUrl, scratch } = bench;
  const index = new Index(sinkUrl, name.toLowerCase().replace(/\W+/g, '-'));
  const dir = mkdtempSync(join(scratch.dir, index.name));
  const usual = { sourceUrl: source.url(database), sinkUrl, index: index.name, definition: { table: 'item' }, dir };
  return { name, index, dir, command: tool?.({ ...usual, ...job }) };
}

/**
 * Times count from the start of the tool's process until a search agrees with the table.
 * @param bulks what the limit sends
 */
export async function race(
  bench: Bench,
  workload: string,
  { name, index, command }: Contender,
  units: number,
  goal: Goal,
  bulks: Buffer[] = [],
): Promise<void> {
  const timed = async (task: () => Promise<void>): Promise<void> => {
    const startedAt = performance.now();
    await task();
    bench.record(`${workload}, a second`, name, (units * 1000) / (performance.now() - startedAt));
  };
  const follow = async (tool: ToolProcess): Promise<void> => {
    await timed(() => index.untilAgrees(goal, () => tool.throwIfEnded()));
    bench.record(`${workload}, own CPU in µs each`, name, (tool.cpuSeconds * 1e6) / units);
    bench.record(`${workload}, peak MB`, name, tool.peakMegabytes);
    await sleep(checkpointMs);
  };
  if (command) await withSourceCost(bench, workload, name, () => ToolProcess.use(command, bench.scratch, follow));
  else await timed(() => sendBulks(index, bulks).then(() => index.untilAgrees(goal, () => undefined)));
  await index.mustEqual(goal.digest);
  await index.untilQuiet();
}

export function megabytesIn(dir: string): number {
  const files = readdirSync(dir, { recursive: true, encoding: 'utf8' });
  return files.reduce((bytes, file) => bytes + statSync(join(dir, file)).blocks * 512, 0) / 2 ** 20;
}

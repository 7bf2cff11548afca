import { setTimeout as sleep } from 'node:timers/promises';
import type { Bench, Contender } from './race.js';
import { hotRows } from './table.js';
import { ToolProcess } from './tools.js';

const backgroundCommitsPerSecond = 500;
const freshnessSamples = 600;
const maxSampleMs = 120_000;

/** Of a tool that is started for it, with an index that is current. */
export async function measureFreshness(bench: Bench, contender: Contender): Promise<void> {
  if (!contender.command) return;
  await ToolProcess.use(contender.command, bench.scratch, (tool) =>
    sampleFreshness(bench, 'Freshness', contender, tool),
  );
}

/** From a commit until the document can be read by id, beside other commits. */
export async function sampleFreshness(
  bench: Bench,
  workload: string,
  { name, index }: Contender,
  tool: ToolProcess,
  dropped?: number,
): Promise<void> {
  const { connection, source, database } = bench;
  const writer = await source.connect(database);
  let isOver = false;
  const background = async (): Promise<void> => {
    for (let sent = 0, startedAt = performance.now(); !isOver; await sleep(1)) {
      for (; sent < ((performance.now() - startedAt) * backgroundCommitsPerSecond) / 1000; sent++) {
        await writer.query('UPDATE item SET stock = stock + 1 WHERE id = ?', [2 + (sent % (hotRows - 1))]);
      }
    }
  };
  let stock = Date.now() % 1e9;
  const sample = async (): Promise<number> => {
    await connection.query('UPDATE item SET stock = ? WHERE id = 1', [++stock]);
    const tookMs = await delayOf(tool, async () => (await index.get(1))?.stock === stock);
    await sleep(5 + (stock % 7));
    return tookMs;
  };

  try {
    await sample();
    const writing = background();
    writing.catch(() => undefined);
    const samples = await sortedSamples(freshnessSamples, sample, dropped);
    isOver = true;
    await writing;
    bench.record(`${workload}, median ms`, name, samples[freshnessSamples / 2] ?? NaN);
    bench.record(`${workload}, p99 ms`, name, samples[freshnessSamples * 0.99] ?? NaN);
  } finally {
    isOver = true;
    await writer.end();
  }
}

/** @param dropped how many more are taken first, to warm the tool up */
export async function sortedSamples(
  wanted: number,
  sample: () => Promise<number>,
  dropped = wanted / 2,
): Promise<number[]> {
  const samples: number[] = [];
  for (let count = -dropped; count < wanted; count++) samples[Math.max(count, 0)] = await sample();
  return samples.sort((a, b) => a - b);
}

/** How long a commit that has just been made takes to arrive, in milliseconds. */
export async function delayOf(tool: ToolProcess, hasArrived: () => Promise<boolean>, pollMs = 1): Promise<number> {
  const committedAt = performance.now();
  while (!(await hasArrived())) {
    tool.throwIfEnded();
    if (performance.now() - committedAt > maxSampleMs) throw new Error('The tool has not delivered a commit.');
    // Asking without a pause would take one of the two cores.
    await sleep(pollMs);
  }
  return performance.now() - committedAt;
}

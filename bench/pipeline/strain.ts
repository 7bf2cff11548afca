import { setTimeout as sleep } from 'node:timers/promises';
import { sampleFreshness } from './freshness.js';
import { checkpointMs, enter, type Bench, type Contender } from './race.js';
import { changeRows, digestOf, properties, totalsOf } from './table.js';
import { ToolProcess } from './tools.js';
import { inTurn } from './workloads.js';

const busyLoop = [process.execPath, '--eval', 'for (;;);'];

/** Freshness while CPU time is scarce: just after a catch-up, and then with one core kept busy. */
export async function runStrainRound(bench: Bench, round: number): Promise<void> {
  const { connection, rows, scratch } = bench;
  const all = [...bench.tools].map(([name, tool]) => enter(bench, name, tool));
  for (const contender of inTurn(all, round)) {
    const { index } = contender;
    await index.create(properties);
    await onceCurrent(bench, contender, () => sleep(checkpointMs));
    await changeRows(connection, 'item', rows / 2);
    await onceCurrent(bench, contender, async (tool) => {
      await sampleFreshness(bench, 'After a catch-up', contender, tool, 0);
      await index.untilQuiet();
      await ToolProcess.use(busyLoop, scratch, () => sampleFreshness(bench, 'One core busy', contender, tool, 0));
      await index.untilAgrees(await totalsOf(connection), () => tool.throwIfEnded());
    });
    await index.mustEqual(await digestOf(connection, 'item'));
    await index.remove();
  }
}

async function onceCurrent(
  { connection, scratch }: Bench,
  { index, command }: Contender,
  task: (tool: ToolProcess) => Promise<void>,
): Promise<void> {
  const totals = await totalsOf(connection);
  await ToolProcess.use(command!, scratch, async (tool) => {
    await index.untilAgrees(totals, () => tool.throwIfEnded());
    await task(tool);
  });
}

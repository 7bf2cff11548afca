import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { RowDataPacket } from 'mysql2/promise';
import { runTool } from '../../scripts/servers/tools.js';
import type { Status } from '../../src/index.js';
import { startProxy } from './proxy.js';
import { enter, goalOf, type Bench } from './race.js';
import { ask } from './search.js';
import { fillLikeItem, properties } from './table.js';
import { rowtide, ToolProcess } from './tools.js';

const idleMs = 10_000;
const decoder = fileURLToPath(new URL('decode.js', import.meta.url));

/** The start, the idle process, and large transactions through the decoder alone and through capture and broker. */
export async function runStages(bench: Bench): Promise<void> {
  const { connection, rows, scratch } = bench;
  const sink = await startProxy(bench.sinkUrl, 0);
  const {
    name,
    index,
    command = [],
  } = enter(bench, 'Rowtide', rowtide, { definition: { table: 'staged' }, sinkUrl: sink.url });
  await connection.query('CREATE TABLE staged LIKE item');
  await index.create(properties);
  const first = new ToolProcess(command, scratch);
  await first.untilPrints(/Loaded/);
  await first.stop();

  const startedAt = performance.now();
  const tool = new ToolProcess(command, scratch);
  try {
    await tool.untilPrints(/Following the binlog/);
    bench.record('Start to the first binlog event, ms', name, performance.now() - startedAt);
    const admin = await tool.untilPrints(/http:\/\/[\d.:]+/);
    const backlog = async (): Promise<number> =>
      (await ask<Status>(`${admin}/api/status`, 'GET')).indexes[0]?.backlog ?? 0;
    await backlog();
    await sleep(idleMs);
    bench.record('Idle, % of a core', name, await tool.percentOfCore(idleMs));

    // With the sink away, capture and the broker work alone.
    sink.setCut(true);
    const [[end]] = await connection.query<RowDataPacket[]>('SHOW MASTER STATUS');
    for (const [turn, which] of ['first', 'second'].entries()) {
      const seconds = await cpuSecondsOf(tool, async () => {
        await fillLikeItem(connection, 'staged', rows, turn * rows);
        while ((await backlog()) < (turn + 1) * rows) await sleep(200);
      });
      bench.record(`Capture and broker, ${which} transaction, rows a CPU second`, name, rows / seconds);
    }
    sink.setCut(false);
    const goal = await goalOf(connection, 'staged');
    await index.untilAgrees(goal, () => tool.throwIfEnded());
    await index.mustEqual(goal.digest);
    await tool.stop();

    for (const which of [name, 'zongji']) {
      const args = [which, bench.source.url(bench.database), end?.File, end?.Position, rows].map(String);
      bench.record('Decoder, rows a CPU second', which, Number(await runTool(process.execPath, [decoder, ...args])));
    }
  } finally {
    await tool.stop();
    sink.close();
  }
  await Promise.all([index.remove(), connection.query('DROP TABLE staged')]);
}

async function cpuSecondsOf(tool: ToolProcess, task: () => Promise<void>): Promise<number> {
  const before = tool.cpuSeconds;
  await task();
  return tool.cpuSeconds - before;
}

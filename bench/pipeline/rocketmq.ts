import { startRocketMq, type RocketMqServer } from '../../scripts/servers/index.js';
import { adminLinesOf } from '../../src/cluster/client/mqadmin.js';
import { enter, goalOf, race, type Bench, type Contender } from './race.js';
import { changeRows } from './table.js';
import { rowtide, ToolProcess } from './tools.js';
import { inTurn, loadAndCatchUp } from './workloads.js';

/** One serves all rounds, so that only the first meets it cold. */
let server: RocketMqServer | undefined;

/** One process with both roles through RocketMQ, which shares the cores too, beside the embedded broker. */
export async function runRocketMqRound(bench: Bench, round: number): Promise<void> {
  server ??= await startRocketMq({ isForSpeed: true });
  const namespace = `round${round}`;
  await server.admin(adminLinesOf(`${namespace}_rocketmq`));
  const broker = { rocketmq: { endpoints: server.endpoint, namespace } };
  const remote = enter(bench, 'RocketMQ', rowtide, { broker });
  const contenders = inTurn([enter(bench, 'embedded', rowtide), remote], round);
  await loadAndCatchUp(bench, contenders);
  await raceCaptureAlone(bench, remote);
  for (const { index } of contenders) await index.remove();
}

/** Another catch-up, with the indexer in a process of its own. The CPU time and the memory are those of capture. */
async function raceCaptureAlone(bench: Bench, { command = [], ...contender }: Contender): Promise<void> {
  const { connection, rows, scratch } = bench;
  await changeRows(connection, 'item', rows / 2);
  const goal = await goalOf(connection, 'item');
  const capture = { ...contender, command: [...command, '--role', 'capture'] };
  await ToolProcess.use([...command, '--role', 'index'], scratch, () =>
    race(bench, 'Capture alone', capture, rows / 2, goal),
  );
}

export async function stopRocketMq(): Promise<void> {
  await server?.destroy();
  server = undefined;
}

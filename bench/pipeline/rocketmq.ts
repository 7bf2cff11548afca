import { startRocketMq, type RocketMqServer } from '../../scripts/servers/index.js';
import { adminLinesOf } from '../../src/cluster/client/mqadmin.js';
import { enter, type Bench } from './race.js';
import { rowtide } from './tools.js';
import { inTurn, loadAndCatchUp } from './workloads.js';

/** One serves all rounds, so that only the first meets it cold. */
let server: RocketMqServer | undefined;

/** One process with both roles through RocketMQ, which shares the cores too, beside the embedded broker. */
export async function runRocketMqRound(bench: Bench, round: number): Promise<void> {
  server ??= await startRocketMq({ isForSpeed: true });
  const namespace = `round${round}`;
  await server.admin(adminLinesOf(`${namespace}_rocketmq`));
  const broker = { rocketmq: { endpoints: server.endpoint, namespace } };
  const contenders = inTurn([enter(bench, 'embedded', rowtide), enter(bench, 'RocketMQ', rowtide, { broker })], round);
  await loadAndCatchUp(bench, contenders);
  for (const { index } of contenders) await index.remove();
}

export async function stopRocketMq(): Promise<void> {
  await server?.destroy();
  server = undefined;
}

import { pino } from 'pino';
import type { Config, RocketMqConfig } from '../config/config.js';
import type { SearchClient } from '../elasticsearch/client.js';
import { findIndex, type Send } from '../elasticsearch/indexes.js';
import { checkPrivileges } from '../elasticsearch/sink-trials.js';
import { StateIndex } from '../elasticsearch/state-index.js';
import type { Checker } from '../operations/check/check.js';
import { RocketMqLink } from './client/link.js';
import { stateIndexOf } from './names.js';
import { adminFix, checkNamespace, findRouteFaults } from './preflight.js';

/** Tests the state index, and RocketMQ's topics and groups. */
export async function checkCluster(
  config: Config,
  rocketmq: RocketMqConfig,
  checker: Checker,
  signal: AbortSignal,
): Promise<void> {
  const { sink, findings } = checker;
  if (sink)
    await checker.attempt('state index', () => sink.explained(checkStateIndex(config, rocketmq, sink.client, signal)));

  const subject = 'RocketMQ';
  await checker.attempt(subject, async () => {
    const link = new RocketMqLink(rocketmq, pino({ enabled: false }));
    const faults = await link
      .explained(findRouteFaults(config, rocketmq.namespace, link, signal))
      .finally(() => link.close());
    for (const { problem: message, command } of faults)
      findings.push({ status: 'failed', subject, message, fix: adminFix, command });
    return faults.length > 0 ? undefined : `${rocketmq.endpoints.join(', ')} has every topic, with an ordered group`;
  });
}

async function checkStateIndex(
  config: Config,
  { namespace }: RocketMqConfig,
  client: SearchClient,
  signal: AbortSignal,
): Promise<string> {
  const name = stateIndexOf(namespace);
  const send: Send = (request) => client.send(request, signal);
  await checkPrivileges(send, name);
  if (!(await findIndex(send, name))) return `${name} will be created`;
  await checkNamespace(config, new StateIndex(client, name), signal);
  return `is ${name}`;
}

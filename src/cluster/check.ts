import type { Logger } from 'pino';
import type { Config, RocketMqConfig } from '../config/config.js';
import type { SearchClient } from '../elasticsearch/client.js';
import { findIndex, type Send } from '../elasticsearch/indexes.js';
import { checkPrivileges } from '../elasticsearch/sink-trials.js';
import { StateIndex } from '../elasticsearch/state-index.js';
import { RocketMqLink } from './client/link.js';
import { stateIndexOf } from './names.js';
import { adminFix, checkNamespace, findRouteFaults } from './preflight.js';

export async function checkRocketMq(
  config: Config,
  rocketmq: RocketMqConfig,
  log: Logger,
  signal: AbortSignal,
): Promise<{ problem: string; fix: string; command: string }[]> {
  const link = new RocketMqLink(rocketmq, log);
  try {
    const faults = await link.explained(findRouteFaults(config, rocketmq.namespace, link, signal));
    return faults.map(({ problem, command }) => ({ problem, fix: adminFix, command }));
  } finally {
    link.close();
  }
}

export async function checkStateIndex(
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

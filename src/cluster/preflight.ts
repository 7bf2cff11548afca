import type { Config } from '../config/config.js';
import { RowtideError } from '../support/errors.js';
import type { StateStore } from '../support/state-store.js';
import type { RocketMqLink, RouteFault } from './client/link.js';
import { routeOf } from './names.js';
import { headId, type Head } from './state/head.js';
import { assignmentId } from './transport/progress.js';

/** What a proxy has learned of a topic or a group, it keeps for a while. */
export const adminFix = "Run this with your name server and cluster, and allow RocketMQ's proxy half a minute:";

/** One try. */
export async function findRouteFaults(
  { indexes }: Config,
  namespace: string,
  link: RocketMqLink,
  signal: AbortSignal,
): Promise<RouteFault[]> {
  const faults: RouteFault[] = [];
  for (const { name } of indexes) faults.push(...(await link.faultsOf(routeOf(namespace, name), signal)));
  return faults;
}

/** A topic that has been used before is waited for instead. */
export async function refuseFaults(faults: RouteFault[], store: StateStore, signal: AbortSignal): Promise<void> {
  const lasting: RouteFault[] = [];
  for (const fault of faults) {
    const [assignment] = fault.missing === undefined ? [] : await store.read([assignmentId(fault.missing)], signal);
    if (!assignment) lasting.push(fault);
  }
  if (lasting.length === 0) return;
  const problems = lasting.map(({ problem }) => problem).join(' ');
  throw new RowtideError(problems, [adminFix, ...lasting.map(({ command }) => command)].join('\n'));
}

/** @throws where the namespace is another pipeline's, whose standby this one would become */
export async function checkNamespace(
  config: Config,
  store: StateStore & { name: string },
  signal: AbortSignal,
): Promise<void> {
  const [head] = await store.read<Head>([headId], signal);
  if (!head || head.value.pipeline === config.owner.pipeline) return;
  throw new RowtideError(
    `The state index ${store.name} belongs to the pipeline ${head.value.pipeline}.`,
    `Give this pipeline another broker.rocketmq.namespace, or, if it is the same one, set name: ${head.value.pipeline}`,
  );
}

import type { Logger } from 'pino';
import { abortable } from '../broker/deferred.js';
import type { Config } from '../config/config.js';
import type { SearchClient } from '../elasticsearch/client.js';
import { execute, type Call } from '../operations/commands.js';
import { Engine } from '../operations/engine.js';
import type { Deployment } from '../runtime/deployment.js';
import { channelsOf } from '../runtime/index-records.js';
import type { StateStore } from '../support/state-store.js';
import type { RocketMqLink } from './client/link.js';
import { routeOf } from './names.js';
import { RemoteDelivery } from './remote-delivery.js';
import { claimSpoolDir, removeSpoolDir } from './spool-dir.js';
import { TwoStepCheckpointStore } from './state/checkpoint-store.js';
import { DeposedError, Journal } from './state/journal.js';
import { answerRequests } from './state/mailbox.js';
import { SharedDeadLetters } from './state/shared-dead-letters.js';
import { RocketMqTransport } from './transport/rocketmq-transport.js';

const leaseCheckMs = 5_000;

export interface TermParts {
  config: Config;
  namespace: string;
  link: RocketMqLink;
  store: StateStore;
  client: SearchClient;
  log: Logger;
}

/** One process's time as the leader. */
export class Term {
  readonly engine: Engine;
  /** Resolves when it was stopped or has lost the lease, and rejects if its engine failed. */
  readonly ended: Promise<void>;

  /** @param carryOut answers what other processes ask */
  constructor(
    private readonly journal: Journal,
    private readonly parts: TermParts,
    carryOut: (engine: Engine, call: Call, signal: AbortSignal) => Promise<unknown>,
    signal: AbortSignal,
  ) {
    const spoolDir = claimSpoolDir(parts.config.dir);
    const engine = (this.engine = engineOn(journal, parts, spoolDir).engine);
    const { tasks } = engine;
    tasks.stopWith(signal);
    journal.signal.addEventListener('abort', () => tasks.fail(journal.signal.reason), { signal: tasks.signal });
    tasks.run((own) => answerRequests(parts.store, journal.head.epoch, (...args) => carryOut(engine, ...args), own));
    tasks.run((own) => engine.start(own));
    this.ended = tasks
      .ended()
      .catch((error: unknown) => this.unlessDeposed(error))
      .finally(() => removeSpoolDir(spoolDir));
  }

  /** A leader that has slept meets all kinds of faults when it wakes, none of which is a reason to exit. */
  private async unlessDeposed(error: unknown): Promise<void> {
    const { journal } = this;
    await abortable(journal.write({}), AbortSignal.timeout(leaseCheckMs)).catch(() => undefined);
    const reason: unknown = journal.signal.reason;
    if (!(reason instanceof DeposedError)) throw error;
    this.parts.log.warn({ reason: reason.message }, 'No longer leading');
  }
}

/** Carries out a call that only reads the state, while nobody leads. */
export async function withoutLeader(parts: TermParts, call: Call, signal: AbortSignal): Promise<unknown> {
  const { config, store } = parts;
  const { engine, transport } = engineOn(await Journal.read(store, config.owner.pipeline, signal), parts, config.dir);
  await transport.survey(
    config.indexes.map(({ name }) => channelsOf(engine.context.deployment, name, 0).rows),
    signal,
  );
  return execute(engine, call, signal).finally(() => engine.tasks.stop());
}

function engineOn(
  journal: Journal,
  parts: TermParts,
  spoolDir: string,
): { engine: Engine; transport: RocketMqTransport } {
  const { config, namespace, link, store, client, log } = parts;
  const transport = new RocketMqTransport(journal, link, store);
  const deployment: Deployment = {
    transport,
    spoolDir,
    stateName: 'state index',
    budgetBytes: transport.usage().maxBytes,
    // The namespace leads to the process that writes.
    writer: undefined,
    routeOf: (index) => routeOf(namespace, index),
    openCheckpoints: () => new TwoStepCheckpointStore(transport),
    openDeadLetters: (captureName) => new SharedDeadLetters(store, captureName),
    deliveryOf: (index) => new RemoteDelivery(index, transport),
  };
  return { transport, engine: new Engine({ config, deployment, client, log }) };
}

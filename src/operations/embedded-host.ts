import { hostname } from 'node:os';
import path from 'node:path';
import type { Logger } from 'pino';
import { Broker, type Role } from '../broker/index.js';
import { AtomicCheckpointStore } from '../capture/publish/checkpoint.js';
import type { Config } from '../config/config.js';
import { SearchClient } from '../elasticsearch/client.js';
import { LocalDeadLetters } from '../indexer/local-dead-letters.js';
import { localLateWrites } from '../indexer/local-late-writes.js';
import type { Deployment } from '../runtime/deployment.js';
import { channelPatterns, namesOf } from '../runtime/index-records.js';
import { LocalDelivery } from '../runtime/local-delivery.js';
import { UsageError } from '../support/errors.js';
import type { Wait } from '../support/outage.js';
import { EmbeddedTransport } from '../transport/embedded-transport.js';
import { commandNames, execute, socketNameOf, type Call } from './commands.js';
import { Engine } from './engine.js';
import { answer, type Host, type HostOptions } from './host.js';
import { laggingGroups, pipelinePolicy, screenTransformed, watchLaggingGroups } from './outside-consumers.js';
import { screenOf } from './shown-changes.js';
import { lastErrorOf, noteRun, readLastError, type LastError } from './status/last-error.js';
import type { Status } from './status/status.js';

/** Of the disk budget. The rest is for the store's free pages, and for the state. */
const messagesShare = 0.9;

/** Runs a pipeline on the embedded broker, and owns its state folder until it has stopped. */
export class EmbeddedHost implements Host {
  readonly engine: Engine;
  readonly done: Promise<void>;
  private readonly lastError: LastError | undefined;

  private constructor(
    config: Config,
    private readonly broker: Broker,
    log: Logger,
    purpose: Role,
  ) {
    const client = new SearchClient(config.sink, log);
    const transport = new EmbeddedTransport(broker, channelPatterns, log);
    const deployment: Deployment = {
      transport,
      spoolDir: path.join(config.dir, 'spool'),
      stateName: 'state folder',
      budgetBytes: config.diskBudgetBytes,
      writer: { host: hostname(), dir: config.dir },
      routeOf: (_, topic) => topic,
      openCheckpoints: () => new AtomicCheckpointStore(transport),
      openDeadLetters: (captureName) => new LocalDeadLetters(transport, captureName),
      openLateWrites: (captureName) => localLateWrites(transport, captureName),
      admit: () => Promise.resolve(),
      announce: () => Promise.resolve(),
      deliveryOf: (index) => new LocalDelivery(index, transport, client),
    };
    this.engine = new Engine({ config, deployment, client, log });
    broker.useScreen(screenOf(this.engine.inspection.currentRun));
    for (const name of commandNames) {
      broker.control.handle(socketNameOf(name), (args, signal) => answer(this, { name, args }, signal));
    }
    const { tasks } = this.engine;
    void broker.failed.then((error) => tasks.fail(error));
    if (purpose === 'service') tasks.run((signal) => watchLaggingGroups(broker, log, signal));
    this.lastError = readLastError(config.dir);
    // A command shows its error to whoever gave it.
    const noteEnd = purpose === 'service' ? noteRun(config.dir) : undefined;
    const ended = tasks.ended();
    this.done = ended
      .then(
        () => noteEnd?.(undefined),
        (error: unknown) => noteEnd?.(lastErrorOf(error)),
      )
      .then(() => ended)
      .finally(() => Promise.all([broker.close(), client.close()]));
  }

  static async open(config: Config, { log, purpose, role, signal }: HostOptions): Promise<EmbeddedHost> {
    if (role !== 'both') {
      throw new UsageError(
        `The role ${role} needs RocketMQ: the embedded broker serves one process, which does both.`,
        'Add broker.rocketmq to the pipeline file, or leave the role out.',
      );
    }
    const maxBytes = Math.floor(config.diskBudgetBytes * messagesShare);
    const broker = await Broker.open({ dir: config.dir, maxBytes, logger: log, role: purpose, signal });
    try {
      await screenTransformed(broker, config);
      let host: EmbeddedHost | undefined;
      if (config.serve && purpose === 'service') {
        const policy = pipelinePolicy(broker, () => host?.liveTopics() ?? []);
        const { address } = await broker.serveWith(config.serve, policy);
        log.info({ address }, "Serving RocketMQ's protocol");
      }
      return (host = new EmbeddedHost(config, broker, log, purpose));
    } catch (error) {
      await broker.close();
      throw error;
    }
  }

  get isStarted(): boolean {
    return this.engine.isStarted;
  }

  get waits(): Wait[] {
    return this.engine.waits;
  }

  start(signal: AbortSignal | undefined): Promise<void> {
    return this.engine.start(signal);
  }

  stop(cause?: unknown): void {
    if (cause === undefined) this.engine.tasks.stop();
    else this.engine.tasks.fail(cause);
  }

  local(): { broker: Broker; engine: Engine } {
    return { broker: this.broker, engine: this.engine };
  }

  async call(call: Call, signal: AbortSignal): Promise<unknown> {
    const result = await execute(this.engine, call, signal);
    if (call.name !== 'status') return result;
    const status = result as Status;
    const lagging = laggingGroups(this.broker);
    // If the indexes are being written from another state folder, the last error that counts is that folder's.
    return {
      ...status,
      ...(lagging.length > 0 && { laggingGroups: lagging }),
      lastError:
        status.otherWriter && status.state !== 'stopped' ? status.lastError : (this.lastError ?? status.lastError),
    };
  }

  private liveTopics(): string[] {
    const { config, records } = this.engine.context;
    return config.indexes.map(({ name }) => namesOf(name, records.get(name)?.live.number ?? 0).topic);
  }
}

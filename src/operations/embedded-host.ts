import path from 'node:path';
import type { Logger } from 'pino';
import { Broker, type Abortable, type Role } from '../broker/index.js';
import type { Config } from '../config/config.js';
import { SearchClient } from '../elasticsearch/client.js';
import { LocalDeadLetters } from '../indexer/local-dead-letters.js';
import { channelPatterns } from '../runtime/index-records.js';
import type { Wait } from '../support/outage.js';
import { EmbeddedTransport } from '../transport/embedded-transport.js';
import { Engine } from './engine.js';
import { operate, type Call, type Host } from './host.js';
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
    readonly broker: Broker,
    log: Logger,
    role: Role,
  ) {
    const client = new SearchClient(config.sink, log);
    const transport = new EmbeddedTransport(broker, channelPatterns, log);
    const openDeadLetters = (captureName: string): LocalDeadLetters => new LocalDeadLetters(transport, captureName);
    this.engine = new Engine({
      config,
      transport,
      client,
      openDeadLetters,
      spoolDir: path.join(config.dir, 'spool'),
      log,
    });
    const { tasks } = this.engine;
    void broker.failed.then((error) => tasks.fail(error));
    this.lastError = readLastError(config.dir);
    // A command shows its error to whoever gave it.
    const noteEnd = role === 'service' ? noteRun(config.dir) : undefined;
    const ended = tasks.ended();
    this.done = ended
      .then(
        () => noteEnd?.(undefined),
        (error: unknown) => noteEnd?.(lastErrorOf(error)),
      )
      .then(() => ended)
      .finally(() => Promise.all([broker.close(), client.close()]));
  }

  static async open(
    config: Config,
    { log, role, signal }: { log: Logger; role: Role } & Abortable,
  ): Promise<EmbeddedHost> {
    const maxBytes = Math.floor(config.diskBudgetBytes * messagesShare);
    const broker = await Broker.open({ dir: config.dir, maxBytes, logger: log, role, signal });
    try {
      return new EmbeddedHost(config, broker, log, role);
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

  async call(call: Call, signal: AbortSignal): Promise<unknown> {
    const result = await operate(this.engine, call, signal);
    if (call.name !== 'status') return result;
    const status = result as Status;
    // Another folder's process that is running has the last word.
    return {
      ...status,
      lastError:
        status.otherWriter && status.state !== 'stopped' ? status.lastError : (this.lastError ?? status.lastError),
    };
  }
}

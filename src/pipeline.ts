import type { Logger } from 'pino';
import type { Abortable, Broker, Role } from './broker/index.js';
import { indexNamed, type Config } from './config/config.js';
import type { DocumentName } from './indexer/dead-letters.js';
import type { DeadLetterFilter, DeadLetterList } from './operations/dead-letter-service.js';
import { EmbeddedHost } from './operations/embedded-host.js';
import type { Engine, Load, WaitResult } from './operations/engine.js';
import type { Host, InputOf, Operation, OutputOf } from './operations/host.js';
import type { DropOptions, OldIndex } from './operations/old-indexes.js';
import type { ProcessRole, Status } from './operations/status/status.js';
import type { IndexVerification, VerifyOptions } from './operations/verify/verify.js';
import { namesOf } from './runtime/index-records.js';
import type { ReindexResult } from './runtime/reindex-steps.js';
import { RowtideError, UsageError } from './support/errors.js';
import { withEither } from './support/task-group.js';

export type { WaitResult };

const maxTimerMs = 2 ** 31 - 1;

export class WaitTimeoutError extends RowtideError {
  override readonly name: string = 'WaitTimeoutError';
}

export interface OpenOptions extends Abortable {
  log: Logger;
  /** Whether the process is there to run the pipeline, or for one command. */
  purpose: Role;
  role?: ProcessRole;
}

/** A pipeline as one process takes part in it. On RocketMQ, the process that leads answers the calls of all. */
export class Pipeline {
  /** Settles when it has stopped. It rejects with the cause if it stopped by itself. */
  readonly done: Promise<void>;

  /** The documents that the indexes have rejected. */
  readonly deadLetters = {
    read: ({ signal, ...args }: DeadLetterFilter & { limit?: number } & Abortable = {}): Promise<DeadLetterList> =>
      this.call('readLetters', args, signal),
    /** `read` without a promise, for the embedded broker only. */
    list: (args: DeadLetterFilter & { limit?: number } = {}): DeadLetterList =>
      this.embedded('deadLetters.list', 'Use deadLetters.read.').engine.deadLetters.list(args),
    /** Reads their rows as they are now, and resolves when the outcome is known. */
    retry: ({ signal, ...args }: DeadLetterFilter & Abortable = {}): Promise<OutputOf<'retryLetters'>> =>
      this.call('retryLetters', args, signal),
    /** Forgets them. Their documents stay as the index has them. */
    drop: ({ signal, ...args }: DeadLetterFilter & Abortable = {}): Promise<OutputOf<'dropLetters'>> =>
      this.call('dropLetters', args, signal),
  };

  /** The physical indexes that a reindex has replaced, or that have left the file. */
  readonly oldIndexes = {
    list: ({ signal }: Abortable = {}): Promise<OldIndex[]> => this.call('listOldIndexes', undefined, signal),
    /** Deletes them from the sink. */
    drop: ({ signal, ...args }: DropOptions & Abortable): Promise<{ dropped: string[] }> =>
      this.call('dropOldIndexes', args, signal),
  };

  readonly inspection = {
    search: (index: string, text: string, signal?: AbortSignal): Promise<OutputOf<'search'>> =>
      this.call('search', { index, text }, signal),
    history: (index: string, document: DocumentName, signal?: AbortSignal): Promise<OutputOf<'history'>> =>
      this.call('history', { index, document }, signal),
  };

  private constructor(
    private readonly openedWith: Config,
    private readonly host: Host,
    readonly log: Logger,
  ) {
    this.done = host.done;
    // The cause also reaches every call that is waiting.
    this.done.catch(() => undefined);
  }

  /** Takes the state folder, if there is one. No server is asked anything until `start`, or a call that needs one. */
  static async open(config: Config, { log, purpose, role = 'both', signal }: OpenOptions): Promise<Pipeline> {
    if (!['both', 'capture', 'index'].includes(role)) {
      throw new UsageError(`There is no role ${role}.`, 'Use capture, index or both.');
    }
    if (config.rocketmq) {
      const { Member } = await import('./cluster/member.js');
      return new Pipeline(config, new Member(config, config.rocketmq, role, log), log);
    }
    if (role !== 'both') {
      throw new UsageError(
        `The role ${role} needs RocketMQ: the embedded broker serves one process, which does both.`,
        'Add broker.rocketmq to the pipeline file, or leave the role out.',
      );
    }
    return new Pipeline(config, await EmbeddedHost.open(config, { log, role: purpose, signal }), log);
  }

  get config(): Config {
    return this.host.engine?.context.config ?? this.openedWith;
  }

  get broker(): Broker {
    return this.embedded('broker', 'Remove broker.rocketmq to use it.').broker;
  }

  get isStarted(): boolean {
    return this.host.isStarted;
  }

  /** The loads and resyncs that this process is reading. Cheaper than `status`. */
  get loads(): Load[] {
    return this.host.engine?.loads ?? [];
  }

  /** Whether it has been started, here or in another process. */
  async isRunning({ signal }: Abortable = {}): Promise<boolean> {
    return this.isStarted || this.call('isStarted', undefined, signal);
  }

  /** Resolves once the servers have answered, and the file has been found to fit them. */
  start({ signal }: Abortable = {}): Promise<void> {
    return this.host.start(signal);
  }

  /** Resolves when the state folder or the lease is free. What was in flight is applied after the next start. */
  async stop(): Promise<void> {
    this.host.stop();
    await this.done.catch(() => undefined);
  }

  /** @internal Begins to stop, for a cause that `status` is to show. */
  fail(cause: unknown): void {
    this.host.stop(cause);
  }

  /** The FIFO topic of an index's row changes, to which a program can subscribe a consumer group of its own. */
  topicOf(index: string): string {
    const { records } = this.embedded('topicOf', 'Its messages there are packs, for indexers only.').engine.context;
    return namesOf(indexNamed(this.config, index).name, records.get(index)?.live.number ?? 0).topic;
  }

  /** Resolves when every transaction that was committed before the call is searchable. */
  async wait({ timeoutMs = Infinity, signal }: { timeoutMs?: number } & Abortable = {}): Promise<WaitResult> {
    const limit = new AbortController();
    const onTimeout = (): void => {
      const waits = this.host.waits.map(({ subject, reason }) => ` Waiting for ${subject}: ${reason}`);
      const problem = `Not everything was searchable after ${timeoutMs / 1000} s.${waits.join('')}`;
      limit.abort(new WaitTimeoutError(problem, 'Allow more time. rowtide status shows what is left.'));
    };
    const timer = timeoutMs <= maxTimerMs ? setTimeout(onTimeout, timeoutMs) : undefined;
    return withEither(limit.signal, signal, (either) => this.call('wait', undefined, either)).finally(() =>
      clearTimeout(timer),
    );
  }

  status({ signal }: Abortable = {}): Promise<Status> {
    return this.call('status', undefined, signal);
  }

  /** @internal `status` without what only the sink knows, so that probes and scrapes cost the sink nothing. */
  probe(): Promise<Status> {
    return this.call('status', { asksSink: false });
  }

  /** Compares every document with its rows. A pipeline that has not been started is started only to repair. */
  verify({ signal, ...options }: VerifyOptions & Abortable = {}): Promise<IndexVerification[]> {
    return this.call('verify', options, signal);
  }

  /** Builds a new index from the pipeline file as it is now, and resolves once searches use it. */
  reindex(index: string, { dropOld = false, signal }: { dropOld?: boolean } & Abortable = {}): Promise<ReindexResult> {
    return this.call('reindex', { index, dropOld }, signal);
  }

  private call<Name extends Operation>(name: Name, args: InputOf<Name>, signal?: AbortSignal): Promise<OutputOf<Name>> {
    return this.host.call({ name, args }, signal ?? new AbortController().signal) as Promise<OutputOf<Name>>;
  }

  private embedded(what: string, fix: string): { broker: Broker; engine: Engine } {
    const { broker, engine } = this.host;
    if (broker && engine) return { broker, engine };
    throw new UsageError(`A pipeline on RocketMQ has no ${what}.`, fix);
  }
}

import type { Logger } from 'pino';
import type { Abortable, Broker } from './broker/index.js';
import { indexNamed, type Config } from './config/config.js';
import type { DocumentName } from './indexer/dead-letters.js';
import { modeOf } from './mode.js';
import type { ArgsOf, Call, CommandName, ResultOf, WaitOptions } from './operations/commands.js';
import type { DeadLetterFilter, DeadLetterList } from './operations/dead-letter-service.js';
import type { AcceptResult, IndexDecision, Load, WaitResult } from './operations/engine.js';
import { answer, isRunning, waitOn, type Host, type HostOptions } from './operations/host.js';
import type { DropOptions, OldIndex } from './operations/old-indexes.js';
import { processRoles, type ProcessRole } from './operations/roles.js';
import type { Status } from './operations/status/status.js';
import type { IndexVerification, VerifyOptions } from './operations/verify/verify.js';
import { namesOf } from './runtime/index-records.js';
import type { ReindexResult } from './runtime/reindex-steps.js';
import type { ReloadResult } from './runtime/reload.js';
import { UsageError } from './support/errors.js';

export type OpenOptions = Omit<HostOptions, 'role'> & { role?: ProcessRole };

/** A pipeline as one process takes part in it. On RocketMQ, the process that leads answers the calls of all. */
export class Pipeline {
  /** Settles when it has stopped. It rejects with the cause if it stopped by itself. */
  readonly done: Promise<void>;

  /** The documents that the indexes have rejected. */
  readonly deadLetters = {
    read: ({ signal, ...args }: DeadLetterFilter & { limit?: number } & Abortable = {}): Promise<DeadLetterList> =>
      this.call('dead-letters.list', args, signal),
    /** `read` without a promise, for the embedded broker only. */
    list: (args: DeadLetterFilter & { limit?: number } = {}): DeadLetterList =>
      this.host.local('deadLetters.list', 'Use deadLetters.read.').engine.deadLetters.list(args),
    /** Reads their rows as they are now, and resolves when the outcome is known. */
    retry: ({ signal, ...args }: DeadLetterFilter & Abortable = {}): Promise<ResultOf<'dead-letters.retry'>> =>
      this.call('dead-letters.retry', args, signal),
    /** Forgets them. Their documents stay as the index has them. */
    drop: ({ signal, ...args }: DeadLetterFilter & Abortable = {}): Promise<ResultOf<'dead-letters.drop'>> =>
      this.call('dead-letters.drop', args, signal),
  };

  /** The physical indexes that a reindex has replaced, or that have left the file. */
  readonly oldIndexes = {
    list: ({ signal }: Abortable = {}): Promise<OldIndex[]> => this.call('old-indexes.list', undefined, signal),
    /** Deletes them from the sink. */
    drop: ({ signal, ...args }: DropOptions & Abortable): Promise<{ dropped: string[] }> =>
      this.call('old-indexes.drop', args, signal),
  };

  readonly inspection = {
    search: (index: string, text: string, signal?: AbortSignal): Promise<ResultOf<'search'>> =>
      this.call('search', { index, text }, signal),
    history: (index: string, document: DocumentName, signal?: AbortSignal): Promise<ResultOf<'history'>> =>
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
    if (!processRoles.includes(role)) {
      throw new UsageError(`There is no role ${role}.`, 'Use capture, index or both.');
    }
    const mode = await modeOf(config);
    return new Pipeline(config, await mode.openHost({ log, purpose, role, signal }), log);
  }

  get config(): Config {
    return this.host.engine?.context.config ?? this.openedWith;
  }

  get broker(): Broker {
    return this.host.local('broker', 'Remove broker.rocketmq to use it.').broker;
  }

  get isStarted(): boolean {
    return this.host.isStarted;
  }

  /** The loads and resyncs that this process is reading. Cheaper than `status`. */
  get loads(): Load[] {
    return this.host.engine?.loads ?? [];
  }

  /** Whether it has been started, here or in another process. */
  isRunning({ signal }: Abortable = {}): Promise<boolean> {
    return isRunning(this.host, signal ?? new AbortController().signal);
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
    const { records } = this.host.local('topicOf', 'Its messages there are packs, for indexers only.').engine.context;
    return namesOf(indexNamed(this.config, index).name, records.get(index)?.live.number ?? 0).topic;
  }

  /** Resolves when every transaction that was committed before the call is searchable. */
  wait({ signal, ...options }: WaitOptions & Abortable = {}): Promise<WaitResult> {
    return waitOn(this.host, options, signal);
  }

  status({ signal }: Abortable = {}): Promise<Status> {
    return this.call('status', undefined, signal);
  }

  /** @internal `status` without what only the sink knows, so that probes and scrapes cost the sink nothing. */
  statusWithoutSink(): Promise<Status> {
    return this.call('status', { asksSink: false });
  }

  /** Compares every document with its rows. A pipeline that has not been started is started only to repair. */
  verify({ signal, ...options }: VerifyOptions & Abortable = {}): Promise<IndexVerification[]> {
    return this.call('verify', options, signal);
  }

  /** The bulk work that the brake has stopped. It waits until the brake has judged all that it has been asked so far. */
  decisions({ signal, ...args }: { indexes?: string[] } & Abortable = {}): Promise<IndexDecision[]> {
    return this.call('decisions', args, signal);
  }

  /**
   * Lets go ahead what the brake has stopped for an index, and resolves once that is done.
   * With `shown`, it fails if another decision has taken that one's place.
   */
  accept(index: string, { signal, shown }: { shown?: IndexDecision } & Abortable = {}): Promise<AcceptResult> {
    return this.call('accept', { index, shown }, signal);
  }

  /** Builds a new index from the pipeline file as it is now, and resolves once searches use it. */
  reindex(index: string, { dropOld = false, signal }: { dropOld?: boolean } & Abortable = {}): Promise<ReindexResult> {
    return this.call('reindex', { index, dropOld }, signal);
  }

  /** Gives a reindex up, and deletes its new index. The live one goes on. */
  cancelReindex(index: string, { signal }: Abortable = {}): Promise<{ cancelled: boolean }> {
    return this.call('reindex.cancel', { index }, signal);
  }

  /** Takes up the indexes of the pipeline file as it is now. A wrong file is refused, and changes nothing. */
  reload({ signal }: Abortable = {}): Promise<ReloadResult> {
    return this.call('reload', undefined, signal);
  }

  /** @internal Carries out a call of the command line. */
  answer(call: Call, signal: AbortSignal): Promise<unknown> {
    return answer(this.host, call, signal);
  }

  private call<Name extends CommandName>(
    name: Name,
    args: ArgsOf<Name>,
    signal?: AbortSignal,
  ): Promise<ResultOf<Name>> {
    return this.host.call({ name, args }, signal ?? new AbortController().signal) as Promise<ResultOf<Name>>;
  }
}

import { setMaxListeners } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Bytes } from '../../support/bytes.js';
import { messageOf } from '../../support/errors.js';
import { systemFaultOf } from '../../support/system-errors.js';
import { deferred } from '../deferred.js';
import { asBrokerError, BrokerError, closedError } from '../errors.js';
import type { Logger } from '../types.js';
import type { Store, StoreWrite } from './store.js';
import { Transaction } from './transaction.js';

/** Something with news for the disk. It is asked for them when a commit starts, so a busy one writes only once. */
export interface StoreChange {
  write(transaction: Transaction): void;
}

const firstBackOffMs = 20;
const maxBackOffMs = 1000;
/**
 * How long progress that nobody waits for may wait for a commit to join. One of its own would hold up the next send.
 */
const progressDelayMs = 10;

/** Runs one commit at a time: at once when idle, and under load with all that came up during the one before. */
export class Committer {
  private readonly changes = new Set<StoreChange>();
  private readonly listeners: (() => void)[] = [];
  private readonly ending = new AbortController();
  private readonly room = new Bytes();
  private next = deferred();
  private gathering?: Promise<void>;
  private progress = Promise.resolve();
  private running?: Promise<void>;
  private isDue = false;
  private progressTimer?: NodeJS.Timeout;
  private failures = 0;
  private closing = false;
  private endReason?: BrokerError;

  /** Whether something waits for whatever progress comes next. */
  isProgressAwaited = (): boolean => false;

  /** Aborts, with a BrokerError, when nothing more will be committed: the broker has closed or has failed for good. */
  readonly ended: AbortSignal = this.ending.signal;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {
    setMaxListeners(0, this.ended);
  }

  /** Throws what `ended` has aborted with. Unlike the signal's own check, this is cheap enough for each message. */
  checkRunning(): void {
    if (this.endReason) throw this.endReason;
  }

  /** A change that is included from another's `write` joins the same commit. */
  include(change: StoreChange): void {
    if (this.endReason) return;
    this.changes.add(change);
    this.hurry();
  }

  includeProgress(change: StoreChange): void {
    if (this.isProgressAwaited()) this.include(change);
    else if (!this.endReason) {
      this.changes.add(change);
      this.progressTimer ??= setTimeout(() => this.hurry(), progressDelayMs);
    }
    this.progress = this.gathering ?? this.next.promise;
  }

  /** Ends the wait of any progress. */
  hurry(): void {
    if (this.changes.size === 0) return;
    this.isDue = true;
    this.running ??= this.run();
  }

  /** Resolves once every acknowledgement so far is on disk. */
  progressFlushed(): Promise<void> {
    this.hurry();
    return this.progress;
  }

  async commit(write: StoreChange['write']): Promise<void> {
    this.checkRunning();
    this.include({ write });
    await this.next.promise;
  }

  /** Calls back after each commit that wrote something. */
  afterEachCommit(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Stops for good, after a fault that leaves what is in memory unreliable. What is on disk stays as it is. */
  halt(cause: unknown): BrokerError {
    if (!this.endReason) {
      const error = asBrokerError(cause);
      this.logger.error({ code: error.code, err: cause }, `The broker has stopped. ${error.problem}`);
      this.end(error);
    }
    return this.endReason!;
  }

  /** Writes what is left, with one try. */
  async close(): Promise<void> {
    this.closing = true;
    this.hurry();
    await this.running;
    this.end(closedError('broker'));
  }

  private stopWaiting(): void {
    this.isDue = false;
    clearTimeout(this.progressTimer);
    this.progressTimer = undefined;
  }

  private end(reason: BrokerError): void {
    this.endReason ??= reason;
    this.changes.clear();
    this.stopWaiting();
    this.next.reject(reason);
    this.ending.abort(reason);
  }

  private async run(): Promise<void> {
    while (this.isDue || (this.closing && this.changes.size > 0)) {
      await (this.failures === 0 ? nextTurn() : sleep(Math.min(firstBackOffMs * 2 ** this.failures, maxBackOffMs)));
      if (this.endReason) break;
      const isLastTry = this.closing;
      await this.commitChanges();
      if (isLastTry && this.failures > 0) break;
    }
    this.running = undefined;
  }

  private async commitChanges(): Promise<void> {
    const done = this.next;
    this.next = deferred();
    const transaction = new Transaction(this.room.clear());
    try {
      const writes = this.gather(transaction, done.promise);
      // What is cleared leaves the disk before memory learns of it, and may be read in between.
      if (transaction.clears) this.store.freezeReads();
      const failure = writes.length > 0 ? await this.write(writes) : undefined;
      this.store.thawReads();
      if (failure) {
        transaction.failed(failure);
        return done.reject(failure);
      }
      transaction.committed();
      done.resolve();
      if (writes.length > 0) for (const listener of this.listeners) listener();
    } catch (cause) {
      const error = this.halt(cause);
      transaction.failed(error);
      done.reject(error);
    }
  }

  private gather(transaction: Transaction, done: Promise<void>): StoreWrite[] {
    this.gathering = done;
    for (const change of this.changes) {
      this.changes.delete(change);
      change.write(transaction);
    }
    this.gathering = undefined;
    this.stopWaiting();
    return transaction.toWrites(this.store);
  }

  private async write(writes: StoreWrite[]): Promise<BrokerError | undefined> {
    try {
      await this.store.write(writes);
      if (this.failures > 0) this.logger.info({}, 'The broker can write again');
      this.failures = 0;
      return undefined;
    } catch (cause) {
      this.store.checkHealth();
      const problem = `The broker could not write to its folder: ${messageOf(cause)}`;
      if (this.failures++ === 0) this.logger.error({ code: 'WRITE_FAILED' }, problem);
      const remedy = systemFaultOf(cause)?.fix ?? 'Make room on the disk or repair it, and try again.';
      const fix = `Nothing of this write was stored. ${remedy}`;
      return new BrokerError('WRITE_FAILED', problem, fix, { cause });
    }
  }
}

import type { StoreChange } from '../storage/committer.js';
import { keys, lastNumberOf, ranges } from '../storage/keys.js';
import type { LogReader, QueueLog } from '../storage/queue-log.js';
import type { Storage } from '../storage/storage.js';
import { decodeRecord } from '../storage/store.js';
import type { Transaction } from '../storage/transaction.js';
import type { Attempt } from '../types.js';
import { Remarks } from './remarks.js';
import { pageOf, UnsettledSet } from './unsettled-set.js';

export interface CursorRecord {
  id: number;
  /** Where the consumer group started, or was last reset to. */
  startOffset: number;
}

/** Written before a delivery and removed after it, so it outlives only a process that dies in between. */
export interface CrashMark {
  consumer: string;
  takenAt: number;
  /** Whether no other suspect was in flight. */
  isAlone: boolean;
}

/** Of an unsettled message that has failed or, with 0 attempts, has only a trail or a crash mark. */
export interface Failure {
  attempts: number;
  failedAt: number;
  delayMs: number;
  /** Set in the commit that stores the dead letter. The message is settled right after, or else at the next opening. */
  isDead?: true;
  trail?: Attempt[];
  crashMark?: CrashMark;
}

/** Of a settled message that has failed or is traced. */
export interface Outcome {
  attempts: number;
  isDead: boolean;
  trail?: Attempt[];
}

/** A consumer group's durable progress in one queue. Memory leads, and each commit brings the disk up to date. */
export class Cursor implements StoreChange, LogReader {
  onAppended: () => void = () => undefined;
  /** One is set just before its message is settled, which has it written. */
  readonly remarks: Remarks;

  private readonly id: number;
  private readonly unsettled: UnsettledSet;
  private readonly failures = new Map<number, Failure>();
  /** Offsets whose failure record has changed; with the outcome, if that is because the message was settled. */
  private unwritten = new Map<number, Outcome | undefined>();
  private storedFrontierPage: number;
  private firstOutcome: number;
  private isIncluded = false;
  private isRetired = false;

  constructor(
    readonly record: CursorRecord,
    readonly log: QueueLog,
    private readonly storage: Storage,
  ) {
    const { store } = storage;
    const id = (this.id = record.id);
    this.remarks = new Remarks(id, store);
    const frontierPage = store.getRecord<number>(keys.frontier(id));
    const pages = Array.from(store.entries(ranges.pages(id)), ({ key, value }): [number, Buffer] => [
      lastNumberOf(key),
      value,
    ]);
    this.storedFrontierPage = frontierPage ?? -1;
    this.unsettled = new UnsettledSet(frontierPage ?? pageOf(record.startOffset), pages);
    this.unsettled.deleteBefore(record.startOffset);

    const outcomeKey = store.firstKey(ranges.outcomes(id));
    this.firstOutcome = outcomeKey ? lastNumberOf(outcomeKey) : Infinity;
    for (const { key, value } of store.entries(ranges.failures(id))) {
      this.failures.set(lastNumberOf(key), decodeRecord<Failure>(value));
    }
    for (const [offset, failure] of this.failures) if (failure.isDead) this.settle(offset);
    this.onTrimmed();
    log.readers.add(this);
  }

  get firstUnsettled(): number {
    return this.unsettled.first;
  }

  get backlog(): number {
    return this.unsettled.countBefore(this.log.endOffset);
  }

  isUnsettled(offset: number): boolean {
    return this.unsettled.has(offset);
  }

  nextUnsettled(from: number): number {
    return this.unsettled.next(from);
  }

  failureOf(offset: number): Failure | undefined {
    return this.failures.size === 0 ? undefined : this.failures.get(offset);
  }

  /** May lag behind by one commit. */
  outcomeOf(offset: number): Outcome | undefined {
    return this.storage.store.getRecord<Outcome>(keys.outcome(this.id, offset));
  }

  recordFailure(offset: number, failure: Failure): void {
    if (!this.isUnsettled(offset)) return;
    this.failures.set(offset, failure);
    this.unwritten.set(offset, undefined);
    this.touch();
  }

  /** Changes some fields of the message's record, and makes one if it has none. */
  amend(offset: number, fields: Partial<Failure>): void {
    this.recordFailure(offset, { attempts: 0, failedAt: 0, delayMs: 0, ...this.failureOf(offset), ...fields });
  }

  settle(offset: number): void {
    if (!this.unsettled.delete(offset)) return;
    const failure = this.failureOf(offset);
    if (failure) {
      const isDead = failure.isDead ?? false;
      this.failures.delete(offset);
      this.unwritten.set(offset, { attempts: failure.attempts + (isDead ? 0 : 1), isDead, trail: failure.trail });
      this.firstOutcome = Math.min(this.firstOutcome, offset);
    }
    this.touch();
  }

  onTrimmed(): void {
    const { firstOffset } = this.log;
    if (this.firstOutcome < firstOffset) this.touch();
    if (this.firstUnsettled >= firstOffset) return;
    for (const offset of this.failures.keys()) if (offset < firstOffset) this.settle(offset);
    this.unsettled.deleteBefore(firstOffset);
    this.touch();
  }

  /** Removes the progress from the disk. The cursor works on until the transaction has committed. */
  erase(transaction: Transaction): void {
    transaction.clear(ranges.progress(this.id));
    transaction.onCommit(() => {
      this.isRetired = true;
      this.log.readers.delete(this);
    });
  }

  write(transaction: Transaction): void {
    if (this.isRetired) return;
    this.isIncluded = false;
    this.writePages(transaction);
    this.writeFailures(transaction);
    this.clearOldOutcomes(transaction);
    this.remarks.write(transaction, this.log.firstOffset);
    transaction.onFailure(() => this.touch());
  }

  private touch(): void {
    if (this.isIncluded) return;
    this.isIncluded = true;
    this.storage.committer.includeProgress(this);
  }

  private writePages(transaction: Transaction): void {
    const { changedPages, frontierPage } = this.unsettled;
    const pages = [...changedPages];
    changedPages.clear();
    for (const page of pages) {
      const bytes = this.unsettled.bytesOf(page);
      if (bytes) transaction.put(keys.page(this.id, page), bytes);
      else transaction.remove(keys.page(this.id, page));
    }
    if (frontierPage !== this.storedFrontierPage) transaction.putRecord(keys.frontier(this.id), frontierPage);
    transaction.onCommit(() => (this.storedFrontierPage = frontierPage));
    transaction.onFailure(() => pages.forEach((page) => changedPages.add(page)));
  }

  private writeFailures(transaction: Transaction): void {
    const { unwritten } = this;
    if (unwritten.size === 0) return;
    this.unwritten = new Map();
    for (const [offset, outcome] of unwritten) {
      if (outcome) {
        transaction.remove(keys.failure(this.id, offset));
        transaction.putRecord(keys.outcome(this.id, offset), outcome);
      } else {
        transaction.putRecord(keys.failure(this.id, offset), this.failures.get(offset));
      }
    }
    transaction.onFailure(() => (this.unwritten = new Map([...unwritten, ...this.unwritten])));
  }

  private clearOldOutcomes(transaction: Transaction): void {
    const { firstOutcome } = this;
    const { firstOffset } = this.log;
    if (firstOutcome >= firstOffset) return;
    transaction.clear({ start: keys.outcome(this.id, 0), end: keys.outcome(this.id, firstOffset) });
    this.firstOutcome = firstOffset;
    transaction.onFailure(() => (this.firstOutcome = Math.min(this.firstOutcome, firstOutcome)));
  }
}

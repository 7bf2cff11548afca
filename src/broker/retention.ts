import type { CancelTimer } from './clock.js';
import { Heap } from './heap.js';
import type { WriteBatch } from './sending/write-batch.js';
import type { QueueLog } from './storage/queue-log.js';
import type { Storage } from './storage/storage.js';
import type { Topic } from './topic.js';
import type { Logger } from './types.js';

// Freeing a little more than is needed keeps a full broker from searching all its queues for each send.
const maxSpareBytes = 4 * 1024 * 1024;
// Topics that keep their backlog may fill the budget. The others still get this much, or they could deliver nothing.
const guaranteedShare = 1 / 16;
const maxBlocksPerSweep = 1000;
const maxSweepSlackMs = 60_000;

/** Deletes the oldest messages when their time is up or their room is needed. */
export class Retention {
  /** Spares each send a count of all queues. It is counted afresh for each commit, and when it passes the budget. */
  private estimatedBytes = 0;
  private commitTime = 0;
  private sweep?: { at: number; cancel: CancelTimer };

  constructor(
    private readonly topics: ReadonlyMap<string, Topic>,
    readonly maxBytes: number,
    private readonly storage: Storage,
    private readonly logger: Logger,
  ) {}

  get bytes(): number {
    return bytesOf(this.topics.values());
  }

  /**
   * Makes room for a send, and says whether it may go ahead. `stagedBytes` are those of earlier sends in
   * the same commit.
   *
   * A send waits only for a backlog of its own topics. So a send larger than the budget goes through once they are
   * drained, and a consumer that sends to a second topic is not held up by the backlog that it is working off.
   */
  admit({ topics: targets, bytes, mayWait }: WriteBatch, stagedBytes: number): boolean {
    if (stagedBytes === 0) {
      this.estimatedBytes = this.bytes;
      this.commitTime = this.storage.clock.now();
    }
    if (this.estimatedBytes + bytes > this.maxBytes) {
      const needed = stagedBytes + bytes;
      const excess = this.deleteConsumed(this.bytes + needed - this.maxBytes);
      const mustWait = excess > 0 && mayWait && targets.some(keepsBacklog);
      if (!mustWait && targets.some((topic) => !topic.settings.keepUnconsumed)) this.deleteUnconsumed(excess, needed);
      this.estimatedBytes = this.bytes + stagedBytes;
      if (mustWait) return false;
    }
    this.estimatedBytes += bytes;
    for (const { settings } of targets) this.sweepBy(this.commitTime + settings.retentionMs);
    return true;
  }

  /** Looks for expired messages soon, as after opening or after a change of settings. */
  review(): void {
    this.sweepBy(this.storage.clock.now());
  }

  stop(): void {
    this.sweep?.cancel();
    this.sweep = { at: -Infinity, cancel: () => undefined };
  }

  /** Returns the excess that is left. */
  private deleteConsumed(excess: number): number {
    const spare = Math.min(this.maxBytes / 64, maxSpareBytes);
    if (excess <= 0) return excess;
    const logs = [...this.topics.values()].flatMap((topic) => topic.logs);
    return excess - deleteOldest(logs, excess + spare, isOldestConsumed);
  }

  private deleteUnconsumed(excess: number, needed: number): void {
    const topics = [...this.topics.values()].filter((topic) => !topic.settings.keepUnconsumed);
    const beyondShare = bytesOf(topics) + needed - this.maxBytes * guaranteedShare;
    const logs = topics.flatMap((topic) => topic.logs);
    this.reportingLosses(logs, 'the disk budget is used up', () => {
      deleteOldest(logs, Math.min(excess, beyondShare), (log) => log.oldest !== undefined);
    });
  }

  private sweepBy(at: number): void {
    if (at >= (this.sweep?.at ?? Infinity)) return;
    const { clock } = this.storage;
    this.sweep?.cancel();
    this.sweep = { at, cancel: clock.setTimer(this.runSweep, Math.max(at - clock.now(), 0)) };
  }

  private readonly runSweep = (): void => {
    this.sweep = undefined;
    try {
      this.deleteExpired();
    } catch (error) {
      this.storage.committer.halt(error);
    }
  };

  private deleteExpired(): void {
    const now = this.storage.clock.now();
    let blocksLeft = maxBlocksPerSweep;
    for (const { logs, settings } of this.topics.values()) {
      const expiryOf = (log: QueueLog): number => (log.oldest?.storedAt ?? Infinity) + settings.retentionMs;
      const mayGo = (log: QueueLog): boolean =>
        expiryOf(log) <= now && (!settings.keepUnconsumed || isOldestConsumed(log));
      this.reportingLosses(logs, 'their retention time has passed', () => {
        for (const log of logs) for (; blocksLeft > 0 && mayGo(log); blocksLeft--) log.deleteOldestBlock();
      });
      const soonest = now + Math.min(settings.retentionMs / 4, maxSweepSlackMs);
      for (const log of logs) {
        if (log.stagedEndOffset > log.endOffset) this.sweepBy(now + settings.retentionMs);
        this.sweepBy(Math.max(expiryOf(log), soonest));
      }
    }
    if (blocksLeft === 0) this.review();
  }

  private reportingLosses(logs: readonly QueueLog[], reason: string, remove: () => void): void {
    const consumedBefore = logs.map((log) => (log.readers.size > 0 ? log.consumedOffset : Infinity));
    remove();
    logs.forEach((log, index) => {
      const fromOffset = consumedBefore[index]!;
      if (log.firstOffset <= fromOffset) return;
      const fields = { topic: log.topic.name, queue: log.queue, fromOffset, toOffset: log.firstOffset - 1 };
      this.logger.warn(fields, `Deleted messages that were not yet consumed, because ${reason}`);
    });
  }
}

function bytesOf(topics: Iterable<Topic>): number {
  let bytes = 0;
  for (const topic of topics) bytes += topic.bytes;
  return bytes;
}

function keepsBacklog(topic: Topic): boolean {
  return topic.settings.keepUnconsumed && topic.logs.some((log) => log.consumedOffset < log.stagedEndOffset);
}

function isOldestConsumed(log: QueueLog): boolean {
  return (log.oldest?.endOffset ?? Infinity) <= log.consumedOffset;
}

/** Returns the bytes freed. */
function deleteOldest(logs: readonly QueueLog[], wantedBytes: number, mayGo: (log: QueueLog) => boolean): number {
  const byAge = new Heap<QueueLog>((log) => log.oldest!.storedAt);
  for (const log of logs) if (mayGo(log)) byAge.push(log);
  let freed = 0;
  for (let log = byAge.pop(); log && freed < wantedBytes; log = byAge.pop()) {
    const bytesBefore = log.bytes;
    log.deleteOldestBlock();
    freed += bytesBefore - log.bytes;
    if (mayGo(log)) byAge.push(log);
  }
  return freed;
}

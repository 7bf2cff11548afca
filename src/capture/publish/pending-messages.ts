import type { Outgoing } from '../../broker/record-batches.js';
import { Records } from '../../broker/records.js';
import { BufferPool } from '../../support/bytes.js';

/** The messages of the next commit, by topic. */
export class PendingMessages {
  private readonly pool = new BufferPool(2);
  private readonly byTopic = new Map<string, Records>();
  /** Only the records that were last asked for can grow, so the size of the others is kept as one number. */
  private open: { topic: string; records: Records } | undefined = undefined;
  private bytesOfOthers = 0;

  get isEmpty(): boolean {
    return this.byTopic.size === 0;
  }

  get byteLength(): number {
    return this.bytesOfOthers + (this.open?.records.byteLength ?? 0);
  }

  /** Where a topic's messages are added, until the next call or commit. */
  recordsOf(topic: string): Records {
    if (this.open?.topic === topic) return this.open.records;
    const records = this.byTopic.get(topic) ?? new Records(this.pool.take());
    this.byTopic.set(topic, records);
    this.bytesOfOthers = this.byteLength - records.byteLength;
    this.open = { topic, records };
    return records;
  }

  /** Hands the messages to `send`, which has to copy them before it returns, and forgets them. */
  drain<T>(send: (messages: Outgoing) => T): T {
    const result = send(this.byTopic);
    for (const { bytes } of this.byTopic.values()) this.pool.give(bytes);
    this.byTopic.clear();
    this.open = undefined;
    this.bytesOfOthers = 0;
    return result;
  }
}

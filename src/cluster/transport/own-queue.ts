import { setTimeout as sleep } from 'node:timers/promises';
import { abortable } from '../../broker/deferred.js';
import type { Entries } from '../../broker/record-batches.js';
import { Records } from '../../broker/records.js';
import { Condition } from '../../support/condition.js';
import type { Backlog, Consumer } from '../../transport/transport.js';
import { lastsOf, splitByResult } from '../consuming/results.js';
import type { Journal } from '../state/journal.js';

export const queuePrefix = 'queue/';
const maxEntryMessages = 250;

export type QueuedMessage = [messageGroup: string, body: string];

interface Stored {
  atMs: number;
  messages: QueuedMessage[];
}

/** A channel that only the leader consumes. It lives in the state, where RocketMQ can neither lose nor delay it. */
export class OwnQueue {
  private readonly prefix: string;
  private readonly changed = new Condition();
  /** By their key in the state, oldest first. */
  private readonly waiting = new Map<string, { atMs: number; count: number }>();
  private sent = 0;

  constructor(
    topic: string,
    private readonly journal: Journal,
    private readonly nextId: () => number,
  ) {
    this.prefix = `${queuePrefix}${topic}/`;
    const keys = [...journal.entries.keys()].filter((key) => key.startsWith(this.prefix));
    for (const key of keys.sort()) this.remember(key, this.read(key));
  }

  get keys(): string[] {
    return [...this.waiting.keys()];
  }

  get backlog(): Backlog {
    let messages = 0;
    for (const { count } of this.waiting.values()) messages += count;
    const [[id, first] = []] = this.waiting;
    const oldest = first && { id: id ?? '', storedAt: first.atMs, read: () => Promise.resolve(undefined) };
    return { messages, sent: this.sent, oldest };
  }

  /** Gives the entries that hold the messages, which the caller has to write in this turn. */
  add(messages: QueuedMessage[]): Entries {
    const entries: Entries = {};
    for (let from = 0; from < messages.length; from += maxEntryMessages) {
      const stored: Stored = { atMs: Date.now(), messages: messages.slice(from, from + maxEntryMessages) };
      const key = this.prefix + String(this.nextId()).padStart(16, '0');
      entries[key] = JSON.stringify(stored);
      this.remember(key, stored);
    }
    this.changed.notify();
    return entries;
  }

  settled(signal: AbortSignal): Promise<void> {
    const last = this.keys.at(-1) ?? '';
    return this.changed.until(() => !this.waiting.has(last), signal);
  }

  /** One batch at a time. */
  async consume({ listener, maxBatchMessages }: Consumer, signal: AbortSignal): Promise<never> {
    for (;;) {
      await this.changed.until(() => this.waiting.size > 0, signal);
      const keys: string[] = [];
      let taken = 0;
      for (const [key, { count }] of this.waiting) {
        if ((taken += count) > maxBatchMessages && keys.length > 0) break;
        keys.push(key);
      }
      for (let left = keys.flatMap((key) => this.read(key).messages); left.length > 0;) {
        const records = new Records();
        for (const message of left) records.add(...message);
        const lasts = lastsOf(left.map(([messageGroup]) => messageGroup));
        const ack = (): never => {
          throw new Error('A queue of the leader is settled by whole batches.');
        };
        const { paused, pauseMs } = splitByResult(left, lasts, await listener({ records, lasts, ack }, signal));
        if ((left = paused).length > 0) await sleep(pauseMs, undefined, { signal });
      }
      const removal = this.journal.write(Object.fromEntries(keys.map((key) => [key, null])));
      for (const key of keys) this.waiting.delete(key);
      await abortable(removal, signal).finally(() => this.changed.notify());
    }
  }

  private remember(key: string, { atMs, messages }: Stored): void {
    this.waiting.set(key, { atMs, count: messages.length });
    this.sent += messages.length;
  }

  private read(key: string): Stored {
    return JSON.parse(this.journal.entries.get(key) ?? '') as Stored;
  }
}

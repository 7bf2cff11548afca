/**
 * Guarantees that only the holder of the lease changes the leader's state, and that its writes are stored in order.
 *
 * The lease and the newest entries are one document, the head, which is replaced by compare-and-set. So every write
 * renews the lease, and fails once another process has taken it. Older entries move into segments that the head names.
 */
import assert from 'node:assert';
import { randomUUID } from 'node:crypto';
import type { Entries } from '../../broker/record-batches.js';
import { Condition } from '../../support/condition.js';
import type { Stamp, StateStore, StoredValue } from '../../support/state-store.js';
import { TaskGroup } from '../../support/task-group.js';
import { headId, renewalIntervalMs, type Head, type LeaseHolder } from './head.js';

const maxRecentBytes = 16 << 10;
const maxSegmentBytes = 2 << 20;
const maxSegments = 500;
const farewellMs = 2_000;

/** Another process holds the lease. */
export class DeposedError extends Error {}

/** A leader's state, in memory and in the state store. */
export class Journal {
  readonly entries = new Map<string, string>();
  /** Of the entries, about. */
  bytes = 0;
  private readonly tasks = new TaskGroup();
  private readonly changed = new Condition();
  private unstored: Entries = {};
  private writes = 0;
  private storedWrites = 0;
  /** Undefined for one that is only read. */
  private stamp: Stamp | undefined;

  private constructor(
    private readonly store: StateStore,
    public head: Head,
  ) {}

  /** The state as it is now, to be read only. */
  static async read(store: StateStore, pipeline: string, signal: AbortSignal): Promise<Journal> {
    for (let last: Stamp | undefined; ;) {
      const [found] = await store.read<Head>([headId], signal);
      const journal = new Journal(store, found?.value ?? firstHead(pipeline));
      // A leader may have just replaced its segments.
      if ((await journal.load(signal)) || found?.stamp === last) return journal;
      last = found?.stamp;
    }
  }

  /** @returns undefined if the head is no longer as it was found */
  static async take(
    store: StateStore,
    found: StoredValue<Head> | undefined,
    { pipeline, holder }: { pipeline: string; holder: LeaseHolder },
    signal: AbortSignal,
  ): Promise<Journal | undefined> {
    const former = found?.value ?? firstHead(pipeline);
    const head = { ...former, epoch: former.epoch + 1, holder, renewedAtMs: Date.now() };
    const [stamp] = await store.write([{ id: headId, value: head, over: found?.stamp }], signal);
    if (stamp === undefined) return undefined;
    const journal = new Journal(store, head);
    journal.stamp = stamp;
    // With a part of the state gone, none of it holds. Starting afresh has every table read again.
    if (!(await journal.load(signal))) journal.head = { ...firstHead(pipeline), epoch: head.epoch, holder };
    journal.tasks.run((own) => journal.keep(own));
    journal.tasks.run((own) => journal.removeOrphans(own));
    return journal;
  }

  /** Aborts when the journal has lost the lease, has failed, or has been closed. */
  get signal(): AbortSignal {
    return this.tasks.signal;
  }

  /** Shows in `entries` at once, and resolves once it is stored. Writes are stored in the order of the calls. */
  write(entries: Entries): Promise<void> {
    assert(this.stamp !== undefined, 'Only the leader writes the state.');
    this.apply(entries);
    Object.assign(this.unstored, entries);
    const write = ++this.writes;
    this.changed.notify();
    return this.changed.until(() => this.storedWrites >= write, this.signal);
  }

  /** The entries that are given are stored with the new history, or neither is. */
  beginHistory(entries: Entries): Promise<void> {
    this.head = { ...this.head, history: randomUUID() };
    return this.write(entries);
  }

  /** Gives the lease back, if the state store answers soon. Else it lapses. */
  async close(): Promise<void> {
    if (this.stamp === undefined) return;
    const timer = setTimeout(() => this.tasks.stop(), farewellMs);
    this.head = { ...this.head, holder: undefined };
    await this.write({}).catch(() => undefined);
    clearTimeout(timer);
    this.tasks.stop();
    await this.tasks.ended().catch(() => undefined);
  }

  private apply(entries: Entries): void {
    for (const [key, value] of Object.entries(entries)) {
      this.bytes += (value?.length ?? 0) - (this.entries.get(key)?.length ?? 0);
      if (value === null) this.entries.delete(key);
      else this.entries.set(key, value);
    }
  }

  /** @returns false, and has no entries, if a segment is missing */
  private async load(signal: AbortSignal): Promise<boolean> {
    const ids = this.head.segments.map(({ id }) => id);
    const segments = await this.store.read<Entries>(ids, signal);
    if (segments.includes(undefined)) return false;
    for (const segment of segments) this.apply(segment?.value ?? {});
    this.apply(this.head.recent);
    return true;
  }

  private async keep(signal: AbortSignal): Promise<never> {
    for (;;) {
      await this.changed.within(renewalIntervalMs, () => this.writes > this.storedWrites, signal);
      const { writes } = this;
      await this.persist(signal);
      this.storedWrites = writes;
      this.changed.notify();
    }
  }

  private async persist(signal: AbortSignal): Promise<void> {
    const former = this.head;
    const head = { ...former, renewedAtMs: Date.now(), recent: { ...former.recent, ...this.unstored } };
    this.unstored = {};
    if (sizeOf(head.recent) > maxRecentBytes) {
      const logBytes = former.segments.reduce((sum, { bytes }) => sum + bytes, 0);
      const compacts = logBytes > 2 * this.bytes + maxSegmentBytes || former.segments.length >= maxSegments;
      const added = await this.addSegments(compacts ? [...this.entries] : Object.entries(head.recent), signal);
      head.segments = compacts ? added : [...former.segments, ...added];
      head.recent = {};
    }
    await this.replaceHead(head, signal);
    this.head = { ...this.head, segments: head.segments, recent: head.recent };
    const spent = former.segments.filter((segment) => !head.segments.includes(segment)).map(({ id }) => id);
    await this.store.remove(spent, signal);
  }

  private async addSegments(entries: [string, string | null][], signal: AbortSignal): Promise<Head['segments']> {
    const segments: Head['segments'] = [];
    for (let at = 0; at < entries.length;) {
      const value: Entries = {};
      let bytes = 0;
      for (; at < entries.length && bytes < maxSegmentBytes; at++) {
        const [key, entry] = entries[at]!;
        value[key] = entry;
        bytes += key.length + (entry?.length ?? 0);
      }
      const id = `segment/${this.head.epoch}.${randomUUID().slice(0, 13)}`;
      await this.store.write([{ id, value, over: undefined }], signal);
      segments.push({ id, bytes });
    }
    return segments;
  }

  private async replaceHead(head: Head, signal: AbortSignal): Promise<void> {
    for (;;) {
      const [stamp] = await this.store.write([{ id: headId, value: head, over: this.stamp }], signal);
      if (stamp !== undefined) return void (this.stamp = stamp);
      // A write of our own whose answer was lost refuses its repetition too.
      const [found] = await this.store.read<Head>([headId], signal);
      const isOurs = found?.value.epoch === head.epoch && found.value.holder?.id === head.holder?.id;
      if (!isOurs) throw new DeposedError(`The lease has passed to ${found?.value.holder?.name ?? 'nobody'}.`);
      this.stamp = found.stamp;
    }
  }

  /** Removes the segments that an earlier leader wrote and no head names. */
  private async removeOrphans(signal: AbortSignal): Promise<void> {
    const { epoch, segments } = this.head;
    const named = new Set(segments.map(({ id }) => id));
    const isOrphan = (id: string): boolean => !named.has(id) && parseInt(id.slice('segment/'.length), 10) < epoch;
    for await (const ids of this.store.list('segment', signal)) await this.store.remove(ids.filter(isOrphan), signal);
  }
}

function firstHead(pipeline: string): Head {
  return { pipeline, history: randomUUID(), epoch: 0, renewedAtMs: 0, segments: [], recent: {} };
}

function sizeOf(entries: Entries): number {
  return Object.entries(entries).reduce((sum, [key, value]) => sum + key.length + (value?.length ?? 0), 0);
}

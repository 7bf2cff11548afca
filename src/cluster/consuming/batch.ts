/**
 * Guarantees that the packs of a partition are applied in order, and that a lost one is noticed.
 *
 * RocketMQ may deliver a pack twice, or late from a deposed leader. So each partition's progress is kept in the state
 * store, and a pack whose id is not beyond it is dropped. Each pack names the one before it: a gap is reported to the
 * leader, which resyncs. Progress is stored before RocketMQ gets its acknowledgement.
 *
 * A partition moves to another queue when a broker joins or leaves. So with several brokers, a pack behind a gap first
 * waits for its predecessors to come from the former queue, for as long as they keep coming.
 */
import assert from 'node:assert';
import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Remark } from '../../broker/record-batches.js';
import { Records } from '../../broker/records.js';
import { MisplacedError } from '../../elasticsearch/ingest-pipeline.js';
import { BufferPool, Bytes } from '../../support/bytes.js';
import type { StateStore } from '../../support/state-store.js';
import type { Consumer } from '../../transport/transport.js';
import type { Delivery } from '../client/client.js';
import type { PackHeader } from '../messages/pack.js';
import { fetchPieces } from '../messages/pieces.js';
import { withRemarks, type Progress } from '../transport/progress.js';
import { invisibleMs, Moment, type PackHold } from './hold.js';
import { ProgressTracker } from './progress-tracker.js';
import { lastsOf, splitByResult } from './results.js';

const maxSliceBytes = 4 << 20;
const unreadyPauseMs = 1_000;
/** Long enough for a killed consumer's packs to pass to another. */
const gapPatienceMs = invisibleMs + 5_000;
const gapPauseMs = 100;
const stallSlackMs = 1_000;
const lastWordMs = 5_000;

const pool = new BufferPool(3);

export interface BatchParts {
  route: string;
  store: StateStore;
  /** Undefined while this process cannot apply the topic's messages. */
  listenerFor: (topic: string, metadata: unknown) => Promise<Consumer['listener'] | undefined>;
  /** By topic, the highest version that has been found in the way, until the leader has been told. */
  conflicts: Map<string, { version: number }>;
}

export interface Pack {
  delivery: Delivery;
  header: PackHeader;
  records: Buffer;
  /** What is still to be applied. Undefined until it has been unpacked. */
  left?: PackedMessage[];
  /** Of each of its records. */
  remarks?: Uint8Array;
  isDamaged?: boolean;
  retries?: number;
}

interface PackedMessage {
  pack: Pack;
  records: Records;
  ordinal: number;
}

/** The packs of one receive, on their way through the listeners. RocketMQ holds their queues meanwhile. */
export class PackBatch {
  /** By partition, since when its progress has stood at a gap. */
  private readonly gaps = new Map<number, { through: number; since: Moment }>();

  constructor(
    private pending: Pack[],
    private readonly hold: PackHold,
    private readonly parts: BatchParts,
    private readonly waitsAtGaps: boolean,
  ) {}

  /** @param onPause called whenever some of it has to wait */
  async apply(onPause: () => void): Promise<void> {
    const { signal } = this.hold;
    const { route, store } = this.parts;
    while (this.pending.length > 0) {
      const partitions = [...new Set(this.pending.map(({ header }) => header.lane))];
      const tracker = await ProgressTracker.read(
        store,
        { route, partitions, history: this.pending[0]!.header.history },
        signal,
      );
      const pauseMs = tracker ? await this.advance(tracker) : unreadyPauseMs;
      if (pauseMs === undefined) continue;
      onPause();
      await sleep(pauseMs, undefined, { signal });
    }
  }

  /** @returns how long to wait, if some messages have to come again */
  private async advance(tracker: ProgressTracker): Promise<number | undefined> {
    const { obsolete, early } = this.sortOut(tracker);
    const slice = await this.unpackSlice(tracker, early);
    let pauseMs = slice.length === 0 && early.length > 0 ? gapPauseMs : undefined;
    for (const topic of new Set(slice.flatMap(({ header, left }) => (left?.length ? (header.topic ?? []) : [])))) {
      const packs = slice.filter(({ header }) => header.topic === topic);
      const wantedMs = await this.deliver(topic, packs, tracker);
      if (wantedMs !== undefined) pauseMs = Math.min(pauseMs ?? Infinity, wantedMs);
    }

    const heldPartitions = new Set<number>();
    const finished = slice.filter(({ header: { lane: partition }, left }) => {
      if (left?.length) heldPartitions.add(partition);
      return !heldPartitions.has(partition);
    });
    const partitions = finished.map(({ header }) => header.lane);
    const { conflicts } = this.parts;
    const untold = new Map(partitions.length > 0 ? conflicts : []);
    await tracker.amend(
      partitions,
      (progress, partition) => advanced(progress, partition, finished, untold),
      this.hold.signal,
    );
    for (const [topic, conflict] of untold) if (conflicts.get(topic) === conflict) conflicts.delete(topic);
    this.pending = this.pending.filter((pack) => !finished.includes(pack));
    await this.hold.ack([...obsolete, ...finished].map(({ delivery }) => delivery));
    return pauseMs;
  }

  /**
   * Drops the obsolete packs: repetitions, what a deposed leader sent late, and those of another history.
   * @returns those, and the packs behind a gap that may yet be filled
   */
  private sortOut(tracker: ProgressTracker): Record<'obsolete' | 'early', Pack[]> {
    const [obsolete, early]: [Pack[], Pack[]] = [[], []];
    const newest = new Map<number, number>();
    for (const pack of this.pending) {
      const { history, lane: partition, id, after } = pack.header;
      const { through } = tracker.of(partition);
      const reached = newest.get(partition) ?? through;
      if (history !== tracker.assignment.history || id <= reached) obsolete.push(pack);
      else if (after > reached && !pack.left && this.mayWait(partition, through)) early.push(pack);
      else newest.set(partition, id);
    }
    this.pending = this.pending.filter((pack) => !obsolete.includes(pack));
    return { obsolete, early };
  }

  private mayWait(partition: number, through: number): boolean {
    if (this.gaps.get(partition)?.through !== through) this.gaps.set(partition, { through, since: new Moment() });
    return this.waitsAtGaps && this.gaps.get(partition)!.since.ageMs < gapPatienceMs;
  }

  /**
   * A partition that is being retried gets no further packs. Otherwise a key's delete could be applied in a later call
   * than its earlier writes, which a crash could then bring back: the listener acknowledges only those that it sees.
   */
  private async unpackSlice(tracker: ProgressTracker, early: Pack[]): Promise<Pack[]> {
    const { route, store } = this.parts;
    const slice = this.pending.filter(({ left }) => left);
    const retried = new Set(slice.map(({ header }) => header.lane));
    let sliceBytes = 0;
    for (const pack of this.pending.filter((each) => !retried.has(each.header.lane) && !early.includes(each))) {
      if (sliceBytes >= maxSliceBytes) break;
      const { header } = pack;
      const { pieces } = header;
      const bytes = pieces ? await fetchPieces(store, { route, ...header }, pieces, this.hold.signal) : pack.records;
      const acked = new Set(
        tracker.of(header.lane).acked.flatMap(([id, ordinal]) => (id === header.id ? ordinal : [])),
      );
      const records = new Records(new Bytes(bytes));
      const messages = Array.from({ length: records.length }, (_, ordinal) => ({ pack, records, ordinal }));
      pack.left = messages.filter(({ ordinal }) => !acked.has(ordinal));
      // Only a write that a delete replaces is acknowledged early.
      pack.remarks = Uint8Array.from(messages, ({ ordinal }) => (acked.has(ordinal) ? Remark.replaced : Remark.none));
      pack.isDamaged = !bytes;
      sliceBytes += records.byteLength;
      slice.push(pack);
    }
    return slice;
  }

  private async deliver(topic: string, packs: Pack[], tracker: ProgressTracker): Promise<number | undefined> {
    const { hold } = this;
    const messages = packs.flatMap(({ left = [] }) => left);
    const assigned = tracker.assignment.topics[topic];
    const listener = assigned && (await this.parts.listenerFor(topic, assigned.note));
    if (assigned && !listener) return unreadyPauseMs;
    for (const pack of packs) pack.left = [];
    if (!listener) {
      for (const { pack, ordinal } of messages) pack.remarks![ordinal] = Remark.passedOver;
      return undefined;
    }

    const acked = new Set<PackedMessage>();
    const ack = async (ordinals: number[]): Promise<void> => {
      const done = ordinals.map((ordinal) => messages[ordinal]!);
      const withThese = (progress: Progress, partition: number): Progress => {
        const ofPartition = done.filter(({ pack }) => pack.header.lane === partition);
        return {
          ...progress,
          acked: progress.acked.concat(ofPartition.map(({ pack, ordinal }) => [pack.header.id, ordinal])),
        };
      };
      await tracker.amend(
        done.map(({ pack }) => pack.header.lane),
        withThese,
        hold.signal,
      );
      for (const message of done) acked.add(message);
      hold.check();
    };
    const records = new Records(pool.take());
    for (const message of messages) records.addFrom(message.records, message.ordinal);
    const lasts = lastsOf(messages.map((_, ordinal) => records.messageGroup(ordinal)));
    const remarks = new Uint8Array(messages.length);
    hold.check();
    const result = await listener({ records, lasts, remarks, ack }, hold.signal)
      .finally(() => this.reportStall(tracker, packs, assigned.maxStallMs))
      .catch(async (error: unknown) => {
        if (!(error instanceof MisplacedError)) throw error;
        const partitions = packs.map(({ header }) => header.lane);
        await tracker.amend(partitions, (progress) => ({ ...progress, misplaced: error.problem }), hold.signal);
        throw error;
      });
    pool.give(records.bytes);
    messages.forEach(({ pack, ordinal }, at) => (pack.remarks![ordinal] = remarks[at]!));
    const { paused, pauseMs } = splitByResult(messages, lasts, result);
    for (const message of paused.filter((each) => !acked.has(each))) {
      message.pack.left?.push(message);
      message.pack.retries = (message.pack.retries ?? 0) + 1;
    }
    return paused.length > 0 ? pauseMs : undefined;
  }

  /** A process can be paused between its last check and its write. All that it can do then is to say so afterwards. */
  private async reportStall(tracker: ProgressTracker, packs: Pack[], maxStallMs = Infinity): Promise<void> {
    if (this.hold.confirmed.ageMs < invisibleMs + maxStallMs - stallSlackMs) return;
    const stall = randomUUID();
    const partitions = packs.slice(0, 1).map(({ header }) => header.lane);
    const { stop } = this.hold;
    await tracker.amend(
      partitions,
      (progress) => ({ ...progress, stall }),
      stop.aborted ? AbortSignal.timeout(lastWordMs) : stop,
    );
  }
}

function advanced(former: Progress, partition: number, finished: Pack[], conflicts: BatchParts['conflicts']): Progress {
  const progress = { ...former, misplaced: undefined, conflicts: { ...former.conflicts } };
  for (const { header, remarks, isDamaged, retries = 0 } of finished) {
    if (header.lane !== partition || header.id <= progress.through) continue;
    if (header.after > progress.through || isDamaged) progress.loss = header.id;
    if (remarks) Object.assign(progress, withRemarks(progress, header.id, remarks));
    Object.assign(progress, { through: header.id, total: header.total, retries: progress.retries + retries });
  }
  // The leader acts when the number changes, so it rises with each conflict.
  for (const [topic, { version }] of conflicts) {
    progress.conflicts[topic] = Math.max((progress.conflicts[topic] ?? 0) + 1, version);
  }
  assert(progress.through >= former.through, 'The progress of a partition went back.');
  return { ...progress, acked: progress.acked.filter(([id]) => id > progress.through) };
}

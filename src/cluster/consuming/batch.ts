import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { Bytes, Spares } from '../../support/bytes.js';
import type { Shelf } from '../../support/state-store.js';
import type { Consumer } from '../../transport/transport.js';
import { Records } from '../../broker/records.js';
import type { Delivery } from '../client/client.js';
import { invisibleMs, type Hold } from './hold.js';
import type { PackHeader } from '../messages/pack.js';
import { fetchPieces } from '../messages/pieces.js';
import { ProgressBook } from '../transport/progress-book.js';
import type { Progress } from '../transport/progress.js';
import { lastsOf, splitByResult } from './results.js';

const maxSliceBytes = 4 << 20;
const unreadyPauseMs = 1_000;
const stallSlackMs = 1_000;
const lastWordMs = 5_000;

const spares = new Spares(3);

export interface BatchParts {
  route: string;
  shelf: Shelf;
  /** Undefined while this process cannot apply the topic's messages. */
  listenerFor: (topic: string, note: unknown) => Promise<Consumer['listener'] | undefined>;
  /** By topic, the highest version that has been found in the way. */
  conflicts: Map<string, number>;
}

export interface Pack {
  delivery: Delivery;
  header: PackHeader;
  records: Buffer;
  /** What is still to be applied. Undefined until it has been unpacked. */
  left?: PackedMessage[];
  isDamaged?: boolean;
  retries?: number;
}

interface PackedMessage {
  pack: Pack;
  records: Records;
  place: number;
}

/** The packs of one receive, on their way through the listeners. RocketMQ holds their queues meanwhile. */
export class Batch {
  constructor(
    private pending: Pack[],
    private readonly hold: Hold,
    private readonly parts: BatchParts,
  ) {}

  /** @param onPause called whenever some of it has to wait */
  async apply(onPause: () => void): Promise<void> {
    const { signal } = this.hold;
    const { route, shelf } = this.parts;
    while (this.pending.length > 0) {
      const lanes = [...new Set(this.pending.map(({ header }) => header.lane))];
      const book = await ProgressBook.read(shelf, { route, lanes, history: this.pending[0]!.header.history }, signal);
      const pauseMs = book ? await this.advance(book) : unreadyPauseMs;
      if (pauseMs === undefined) continue;
      onPause();
      await sleep(pauseMs, undefined, { signal });
    }
  }

  /** @returns how long to wait, if some messages have to come again */
  private async advance(book: ProgressBook): Promise<number | undefined> {
    const obsolete = this.dropObsolete(book);
    const slice = await this.unpackSlice(book);
    let pauseMs: number | undefined;
    for (const topic of new Set(slice.flatMap(({ header, left }) => (left?.length ? (header.topic ?? []) : [])))) {
      const packs = slice.filter(({ header }) => header.topic === topic);
      const wantedMs = await this.deliver(topic, packs, book);
      if (wantedMs !== undefined) pauseMs = Math.min(pauseMs ?? Infinity, wantedMs);
    }

    const heldLanes = new Set<number>();
    const finished = slice.filter(({ header: { lane }, left }) => {
      if (left?.length) heldLanes.add(lane);
      return !heldLanes.has(lane);
    });
    const lanes = finished.map(({ header }) => header.lane);
    await book.amend(lanes, (progress, lane) => this.advanced(progress, lane, finished), this.hold.signal);
    this.pending = this.pending.filter((pack) => !finished.includes(pack));
    await this.hold.ack([...obsolete, ...finished].map(({ delivery }) => delivery));
    return pauseMs;
  }

  /** Repetitions, what a deposed leader sent late, and packs of another history. */
  private dropObsolete(book: ProgressBook): Pack[] {
    const newest = new Map<number, number>();
    const obsolete = this.pending.filter(({ header: { history, lane, id } }) => {
      if (history !== book.brief.history || id <= (newest.get(lane) ?? book.of(lane).through)) return true;
      newest.set(lane, id);
      return false;
    });
    this.pending = this.pending.filter((pack) => !obsolete.includes(pack));
    return obsolete;
  }

  /**
   * A lane that is being retried gets no further packs. So the listener has seen, in one call, every message of a
   * group that a crash could bring back, and could acknowledge those that must not come back.
   */
  private async unpackSlice(book: ProgressBook): Promise<Pack[]> {
    const { route, shelf } = this.parts;
    const slice = this.pending.filter(({ left }) => left);
    const retried = new Set(slice.map(({ header }) => header.lane));
    let sliceBytes = 0;
    for (const pack of this.pending.filter(({ header }) => !retried.has(header.lane))) {
      if (sliceBytes >= maxSliceBytes) break;
      const { header } = pack;
      const { pieces } = header;
      const bytes = pieces ? await fetchPieces(shelf, { route, ...header }, pieces, this.hold.signal) : pack.records;
      const acked = new Set(book.of(header.lane).acked.flatMap(([id, place]) => (id === header.id ? place : [])));
      const records = new Records(new Bytes(bytes));
      const messages = Array.from({ length: records.length }, (_, place) => ({ pack, records, place }));
      pack.left = messages.filter(({ place }) => !acked.has(place));
      pack.isDamaged = !bytes;
      sliceBytes += records.byteLength;
      slice.push(pack);
    }
    return slice;
  }

  private async deliver(topic: string, packs: Pack[], book: ProgressBook): Promise<number | undefined> {
    const { hold } = this;
    const messages = packs.flatMap(({ left = [] }) => left);
    const briefing = book.brief.topics[topic];
    const listener = briefing && (await this.parts.listenerFor(topic, briefing.note));
    if (briefing && !listener) return unreadyPauseMs;
    for (const pack of packs) pack.left = [];
    if (!listener) return undefined;

    const acked = new Set<PackedMessage>();
    const ack = async (places: number[]): Promise<void> => {
      const done = places.map((place) => messages[place]!);
      const withThese = (progress: Progress, lane: number): Progress => {
        const ofLane = done.filter(({ pack }) => pack.header.lane === lane);
        return { ...progress, acked: progress.acked.concat(ofLane.map(({ pack, place }) => [pack.header.id, place])) };
      };
      await book.amend(
        done.map(({ pack }) => pack.header.lane),
        withThese,
        hold.signal,
      );
      for (const message of done) acked.add(message);
      hold.check();
    };
    const records = new Records(spares.take());
    for (const message of messages) records.addFrom(message.records, message.place);
    const lasts = lastsOf(messages.map((_, place) => records.messageGroup(place)));
    hold.check();
    const result = await listener({ records, lasts, ack }, hold.signal).finally(() =>
      this.reportStall(book, packs, briefing.maxStallMs),
    );
    spares.give(records.bytes);
    const { paused, pauseMs } = splitByResult(messages, lasts, result);
    for (const message of paused.filter((each) => !acked.has(each))) {
      message.pack.left?.push(message);
      message.pack.retries = (message.pack.retries ?? 0) + 1;
    }
    return paused.length > 0 ? pauseMs : undefined;
  }

  /** A process can be paused between its last check and its write. All that it can do then is to say so afterwards. */
  private async reportStall(book: ProgressBook, packs: Pack[], maxStallMs = Infinity): Promise<void> {
    if (this.hold.confirmed.ageMs < invisibleMs + maxStallMs - stallSlackMs) return;
    const stall = randomUUID();
    const lanes = packs.slice(0, 1).map(({ header }) => header.lane);
    const { stop } = this.hold;
    await book.amend(
      lanes,
      (progress) => ({ ...progress, stall }),
      stop.aborted ? AbortSignal.timeout(lastWordMs) : stop,
    );
  }

  private advanced(former: Progress, lane: number, finished: Pack[]): Progress {
    const progress = { ...former, conflicts: { ...former.conflicts } };
    for (const { header, isDamaged, retries = 0 } of finished) {
      if (header.lane !== lane || header.id <= progress.through) continue;
      if (header.after > progress.through || isDamaged) progress.loss = header.id;
      Object.assign(progress, { through: header.id, total: header.total, retries: progress.retries + retries });
    }
    for (const [topic, version] of this.parts.conflicts) {
      progress.conflicts[topic] = Math.max(progress.conflicts[topic] ?? 0, version);
    }
    return { ...progress, acked: progress.acked.filter(([id]) => id > progress.through) };
  }
}

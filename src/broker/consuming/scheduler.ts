import { createHash } from 'node:crypto';
import type { CancelTimer, Clock } from '../clock.js';
import { Heap } from '../heap.js';
import type { Block } from '../storage/block.js';
import type { QueueLog } from '../storage/queue-log.js';
import type { ConsumeStats } from '../types.js';
import type { Cursor } from './cursor.js';
import { hashOf, LaneTable } from './group-queue-table.js';
import { Lane as LaneOf, type LaneKey } from './group-queue.js';

export type Lane = LaneOf<Scheduler>;

/** What shares a lane: the messages of a group, those of the whole queue, or none. */
export type Ordering = 'group' | 'queue' | 'none';

export interface MemoryLimits {
  /** With this many lanes waiting for a retry, no more of the queue is read until one is due. */
  maxWaitingLanes: number;
  /** Offsets in memory, in all lanes together and in one. */
  maxOffsets: number;
  maxOffsetsInLane: number;
  /** What a lane may have whatever the others have taken. */
  minOffsetsInLane: number;
}

export interface SchedulerOptions {
  ordering: Ordering;
  limits: MemoryLimits;
  clock: Clock;
  stats: ConsumeStats;
  /** Whether the message is one for this consumer group. */
  accepts: (block: Block, offset: number) => boolean;
  /** Called when `peek` may have something new. */
  wake: (scheduler: Scheduler) => void;
}

const maxReadsPerTurn = 20_000;
const maxLaneKeyLength = 64;

/**
 * Decides which message of one queue a consumer group gets next: the oldest whose lane is free.
 *
 * The queue is read only when no known lane is ready, so a backlog stays on disk. A message whose lane is busy is
 * remembered by its offset. When a lane has too many, the rest are skipped, and the reading goes back for them once the
 * lane has run empty. All of this is rebuilt from the cursor, so none of it is stored.
 *
 * Retries stand in a line of their own, which goes first in every second batch. They are the oldest messages, so by age
 * alone a few groups that keep failing would take all of a consumer's time.
 */
export class Scheduler {
  readonly log: QueueLog;
  readonly stats: ConsumeStats;
  isStopped = false;

  private readonly lanes = new LaneTable<Scheduler>();
  private readonly ready = new Heap<Lane>((lane) => lane.next);
  /** Lanes of the batch that is being filled which have more to give. */
  private readonly continuing = new Heap<Lane>((lane) => lane.next);
  private readonly waiting = new Map<Lane, CancelTimer>();
  private readonly due = new Heap<Lane>((lane) => lane.ticket);
  private lastTicket = 0;
  private retriesGoFirst = true;
  private isFilling = false;
  private hasTakenRetry = false;
  private readPosition = 0;
  private offsetsInLanes = 0;
  private readsLeft = maxReadsPerTurn;

  constructor(
    readonly cursor: Cursor,
    private readonly options: SchedulerOptions,
  ) {
    this.log = cursor.log;
    this.stats = options.stats;
    cursor.onAppended = () => options.wake(this);
  }

  /** The lane whose next message the batch may take. */
  peek(batch: object): Lane | undefined {
    // Asked first in any case, because what it drops can make a lane ready.
    const retry = this.firstKept(this.due);
    return (this.retriesGoFirst ? retry : undefined) ?? this.oldest(batch) ?? this.due.peek();
  }

  /** Gives the batch the next message of the lane that `peek` returned. */
  take(lane: Lane, batch: object): void {
    (lane.ticket > 0 ? this.due : lane.holder === batch ? this.continuing : this.ready).pop();
    this.isFilling = true;
    this.hasTakenRetry ||= lane.ticket > 0;
    lane.ticket = 0;
    lane.holder = batch;
    lane.taken++;
    this.stats.delivered++;
    if (lane.taken < lane.size) this.continuing.push(lane);
  }

  endBatch(): void {
    if (!this.isFilling) return;
    this.isFilling = false;
    this.continuing.clear();
    this.retriesGoFirst = !(this.retriesGoFirst && this.hasTakenRetry);
    this.hasTakenRetry = false;
  }

  /** Settles the head of the lane, which stays with its holder. */
  settleHead(lane: Lane): void {
    this.cursor.settle(lane.head);
    lane.taken--;
    this.dropHead(lane);
  }

  /** Takes the lane from its holder. What is not settled comes again: with a delay, even of 0, as a retry. */
  release(lane: Lane, delayMs?: number): void {
    lane.holder = undefined;
    lane.taken = 0;
    if (this.isStopped) return;
    this.place(lane, delayMs);
    this.options.wake(this);
  }

  /** Saves decoding it again, where the lane is named by it. */
  messageGroupOf({ key }: Lane): string | undefined {
    return typeof key === 'string' && key !== '' && key.length <= maxLaneKeyLength ? key : undefined;
  }

  isInFlight(offset: number): boolean {
    const lane = this.lanes.get(this.keyOf(this.log.blockAt(offset), offset));
    if (!lane || lane.taken === 0 || offset < lane.head) return false;
    return lane.taken === lane.size ? offset <= lane.last : offset < lane.next;
  }

  stop(): void {
    this.isStopped = true;
    this.cursor.onAppended = () => undefined;
    for (const cancel of this.waiting.values()) cancel();
  }

  private oldest(batch: object): Lane | undefined {
    do {
      const ready = this.firstKept(this.ready);
      const continuing = this.continuing.peek();
      if (ready && continuing) return ready.next < continuing.next ? ready : continuing;
      if (ready ?? continuing) return ready ?? continuing;
    } while (this.readOne(batch));
    return undefined;
  }

  /** Drops the messages that retention has deleted since they were read. */
  private firstKept(lanes: Heap<Lane>): Lane | undefined {
    for (;;) {
      const lane = lanes.peek();
      if (!lane || lane.head >= this.log.firstOffset) return lane;
      lanes.pop();
      lane.ticket = 0;
      this.dropHead(lane);
      this.place(lane, undefined);
    }
  }

  private dropHead(lane: Lane): void {
    lane.shift();
    this.offsetsInLanes--;
  }

  private place(lane: Lane, delayMs: number | undefined): void {
    if (lane.size === 0) {
      this.lanes.delete(lane);
      this.readPosition = Math.min(this.readPosition, lane.skippedFrom ?? Infinity);
    } else if (delayMs === undefined) {
      this.ready.push(lane);
    } else if (delayMs <= 0) {
      lane.ticket = ++this.lastTicket;
      this.due.push(lane);
    } else {
      this.waiting.set(lane, this.options.clock.setTimer(this.resume.bind(this, lane), delayMs));
    }
  }

  private resume(lane: Lane): void {
    this.waiting.delete(lane);
    this.release(lane, 0);
  }

  /** Sorts the next unsettled message into its lane. Returns false if there is none to read now. */
  private readOne(batch: object): boolean {
    const { cursor, log, options } = this;
    const offset = (this.readPosition = cursor.nextUnsettled(this.readPosition));
    const hasRoom = this.waiting.size + this.due.size < options.limits.maxWaitingLanes;
    if (offset >= log.endOffset || !hasRoom || this.readsLeft === 0) return false;
    const block = log.blockAt(offset);
    if (!options.accepts(block, offset)) {
      cursor.settle(offset);
      this.countFruitlessRead();
    } else {
      const key = this.keyOf(block, offset);
      const hash = hashOf(key);
      const lane = this.lanes.get(key, hash);
      // Nothing behind a busy lane can be delivered if that lane is the whole queue.
      if (lane && lane.holder !== batch && options.ordering === 'queue') return false;
      if (lane) this.extendLane(lane, offset, batch);
      else this.openLane(new LaneOf(this, key, hash, offset));
    }
    this.readPosition++;
    return true;
  }

  private openLane(lane: Lane): void {
    this.lanes.add(lane);
    this.offsetsInLanes++;
    const failure = this.cursor.failureOf(lane.head);
    this.place(lane, failure && failure.delayMs - Math.max(this.options.clock.now() - failure.failedAt, 0));
    if (failure) this.countFruitlessRead();
  }

  private extendLane(lane: Lane, offset: number, batch: object): void {
    if (lane.holder !== batch) this.countFruitlessRead();
    // After the reading has gone back, it meets messages that their lane has, and ones that lie beyond a gap in it.
    if (offset <= lane.last || offset > (lane.skippedFrom ?? Infinity)) return;
    if (!this.hasRoom(lane)) {
      lane.skippedFrom = offset;
      return;
    }
    lane.skippedFrom = undefined;
    lane.push(offset);
    this.offsetsInLanes++;
    if (lane.holder === batch) this.continuing.push(lane);
  }

  private hasRoom(lane: Lane): boolean {
    const { maxOffsets, maxOffsetsInLane, minOffsetsInLane } = this.options.limits;
    const count = lane.size - lane.taken;
    return count < minOffsetsInLane || (count < maxOffsetsInLane && this.offsetsInLanes < maxOffsets);
  }

  /** Reading past a long line of blocked messages must not hold up the event loop. */
  private countFruitlessRead(): void {
    if (this.readsLeft === maxReadsPerTurn) {
      setImmediate(() => {
        const wasInterrupted = this.readsLeft === 0;
        this.readsLeft = maxReadsPerTurn;
        if (wasInterrupted && !this.isStopped) this.options.wake(this);
      });
    }
    this.readsLeft--;
  }

  private keyOf(block: Block, offset: number): LaneKey {
    if (this.options.ordering !== 'group') return this.options.ordering === 'queue' ? '' : offset;
    const group = block.messageGroup(offset)!;
    // A hash keeps lanes small. It is one character longer than a plain key can be, so the two never meet.
    return group.length <= maxLaneKeyLength ? group : `#${createHash('sha256').update(group).digest('hex')}`;
  }
}

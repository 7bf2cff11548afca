import { appended } from '../../support/appended.js';
import type { Records } from '../records.js';
import type { TopicIdentity } from '../storage/queue-log.js';
import type { Message } from '../types.js';
import type { ConsumerGroup } from './consumer-group.js';
import type { CrashMark } from './cursor.js';
import type { Holder } from './group-queue.js';
import type { GroupQueue, Scheduler } from './scheduler.js';
import { Screening } from './screening.js';
import { Settlement, type ConsumerServices } from './settlement.js';
import type { Subscriber, Subscription } from './subscription.js';

/** Messages that were handed out together. The lists run side by side. */
export interface Batch extends Holder {
  /** Empty where they are in `records`. */
  messages: Message[];
  records: Records | undefined;
  groupQueues: GroupQueue[];
  /** Kept apart from the messages, which the application could change. */
  offsets: number[];
  /** Whether crash marks must reach the disk before the messages are handed over. */
  isMarked: boolean;
}

export interface BatchLimits {
  maxMessages: number;
  maxBytes: number;
  /** Only messages of one message group. */
  isOneGroup?: boolean;
}

export interface SessionOptions {
  consumer: string;
  tracesAll: boolean;
  /** Whether the messages go to application code in this process, which they could crash. */
  isLocal: boolean;
}

export interface SessionEvents {
  /** `take` may have something. Called in the middle of other work, so it must only schedule. */
  onWork(): void;
  /** Some group queues belong to a stopped scheduler now. */
  onReset(): void;
}

export function topicsHeldBy(batch: Batch | undefined): TopicIdentity[] {
  const held = batch?.groupQueues.filter(({ holder }) => holder === batch) ?? [];
  return [...new Set(held.map(({ scheduler }) => scheduler.log.topic))];
}

/** One consumer's access to its group: it takes messages from the queues in turn. */
export class ConsumerSession implements Subscriber {
  readonly consumer: string;
  readonly isLocal: boolean;
  readonly settlement: Settlement;
  readonly screening: Screening;
  /** The schedulers that may have work. Idle ones are not in here, and cost nothing. */
  private readonly offered = new Set<Scheduler>();
  private readonly rotation: Scheduler[] = [];
  private events?: SessionEvents;
  private turn = 0;
  private marksLeft: number;

  constructor(
    readonly group: ConsumerGroup,
    private readonly subscriptions: readonly Subscription[],
    readonly services: ConsumerServices,
    { consumer, tracesAll, isLocal }: SessionOptions,
  ) {
    this.consumer = consumer;
    this.isLocal = isLocal;
    this.settlement = new Settlement(group, services, tracesAll);
    this.screening = new Screening(services, this.settlement, () => this.events?.onWork());
    this.marksLeft = services.crashes.marksPerConsumer;
  }

  open(events: SessionEvents): void {
    this.events = events;
    for (const subscription of this.subscriptions) subscription.attach(this);
  }

  offer(scheduler: Scheduler): void {
    if (!this.offered.has(scheduler)) {
      this.offered.add(scheduler);
      this.rotation.push(scheduler);
    }
    this.events?.onWork();
  }

  revoke(): void {
    this.events?.onReset();
  }

  /** Throws once the broker has stopped, which a failure to read brings about. */
  take(limits: BatchLimits, records?: Records): Batch | undefined {
    const { committer, clock } = this.services;
    committer.checkRunning();
    if (this.rotation.length === 0) return undefined;
    const { consumer } = this;
    const takenAt = clock.now();
    const batch: Batch = { consumer, takenAt, messages: [], records, groupQueues: [], offsets: [], isMarked: false };
    try {
      this.fill(batch, limits);
    } catch (error) {
      throw committer.halt(error);
    }
    return batch.groupQueues.length > 0 ? batch : undefined;
  }

  /** Lets the other consumers of the group have the next messages. */
  yieldTurn(): void {
    for (const subscription of this.subscriptions) subscription.sendToBack(this);
  }

  /** Resolves when all progress so far is on disk, or cannot be put there. */
  progressStored(): Promise<void> {
    return this.services.committer.progressFlushed().catch(() => undefined);
  }

  /** Call when the consumer holds nothing any more. */
  async close(): Promise<void> {
    this.screening.close();
    await this.settlement.idle();
    for (const subscription of this.subscriptions) subscription.detach(this);
    await this.progressStored();
  }

  private fill(batch: Batch, { maxMessages, maxBytes, isOneGroup }: BatchLimits): void {
    let bytes = 0;
    while (batch.groupQueues.length < maxMessages) {
      const [first] = batch.groupQueues;
      const groupQueue = isOneGroup && first ? first.scheduler.peekSame(batch) : this.peek(batch);
      if (!groupQueue) break;
      const { scheduler, next: offset } = groupQueue;
      let shown: Buffer | undefined;
      if (!batch.records && this.services.screens.covers(scheduler.log.topic.name)) {
        shown = this.screening.bodyOf(groupQueue);
        if (!shown && this.screening.begin(groupQueue, { consumer: this.consumer, takenAt: batch.takenAt })) continue;
        if (!shown) break;
      }
      const failure = scheduler.cursor.failureOf(offset);
      const crashMark = this.isLocal ? failure?.crashMark : undefined;
      if (crashMark && first) break;
      if (crashMark && this.setsAside(groupQueue, crashMark)) continue;

      const block = scheduler.log.blockAt(offset);
      bytes += block.bodyBytes(offset);
      if (bytes > maxBytes && first) break;
      if (batch.records) scheduler.log.readInto(batch.records, offset, block);
      else {
        const attempt = (failure?.attempts ?? 0) + 1;
        const message = scheduler.log.read(offset, attempt, block, scheduler.messageGroupOf(groupQueue));
        batch.messages = appended(batch.messages, shown ? { ...message, body: shown } : message);
      }
      groupQueue.lastOrdinal = batch.groupQueues.length;
      batch.groupQueues = appended(batch.groupQueues, groupQueue);
      batch.offsets = appended(batch.offsets, offset);
      scheduler.take(groupQueue, batch);
      scheduler.stats.delivered++;
      this.turn++;
      if (crashMark ?? (this.isLocal && this.marksLeft > 0)) {
        this.services.crashes.mark(groupQueue, offset, batch, crashMark !== undefined);
        this.marksLeft--;
        batch.isMarked = true;
        if (crashMark) break;
      }
    }
    for (const groupQueue of batch.groupQueues) groupQueue.scheduler.endBatch();
  }

  private peek(batch: Batch): GroupQueue | undefined {
    const { rotation } = this;
    while (rotation.length > 0) {
      if (this.turn >= rotation.length) this.turn = 0;
      const scheduler = rotation[this.turn]!;
      const groupQueue = scheduler.isStopped ? undefined : scheduler.peek(batch);
      if (groupQueue) return groupQueue;
      rotation.splice(this.turn, 1);
      this.offered.delete(scheduler);
    }
    return undefined;
  }

  /** Whether a message that was in flight when the process died is first charged for that, or has to wait its turn. */
  private setsAside(groupQueue: GroupQueue, mark: CrashMark): boolean {
    if (!mark.isAlone && !this.services.crashes.parks(groupQueue)) return false;
    groupQueue.scheduler.take(groupQueue, mark);
    groupQueue.scheduler.endBatch();
    const reason = 'The process ended while the message was being consumed';
    if (mark.isAlone) this.settlement.fail(groupQueue, { reason, retry: 'at-once', isCrash: true });
    return true;
  }
}

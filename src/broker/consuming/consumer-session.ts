import { appended } from '../../support/appended.js';
import { messageOf } from '../../support/errors.js';
import type { Clock } from '../clock.js';
import type { Records } from '../records.js';
import type { Committer } from '../storage/committer.js';
import type { Logger, Message } from '../types.js';
import type { ConsumerGroup } from './consumer-group.js';
import type { Failure } from './cursor.js';
import type { DeadLetterQueues } from './dead-letters.js';
import type { GroupQueue, Scheduler } from './scheduler.js';
import type { Subscriber, Subscription } from './subscription.js';

/** Messages that were handed out together. The lists run side by side. */
export interface Batch {
  /** Empty where they are in `records`. */
  messages: Message[];
  records: Records | undefined;
  groupQueues: GroupQueue[];
  /** Kept apart from the messages, which the application could change. */
  offsets: number[];
}

export interface ConsumerServices {
  readonly committer: Committer;
  readonly deadLetters: DeadLetterQueues;
  readonly clock: Clock;
  readonly logger: Logger;
}

export interface SessionEvents {
  /** `take` may have something. Called in the middle of other work, so it must only schedule. */
  onWork(): void;
  /** Some group queues belong to a stopped scheduler now. */
  onReset(): void;
}

/** One consumer's access to its group: it takes messages from the queues in turn, and reports what became of them. */
export class ConsumerSession implements Subscriber {
  /** The schedulers that may have work. Idle ones are not in here, and cost nothing. */
  private readonly offered = new Set<Scheduler>();
  private readonly rotation: Scheduler[] = [];
  private readonly burials = new Set<Promise<void>>();
  private events?: SessionEvents;
  private turn = 0;

  constructor(
    readonly group: ConsumerGroup,
    readonly consumer: string,
    private readonly subscriptions: readonly Subscription[],
    readonly services: ConsumerServices,
  ) {}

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
  take(maxMessages: number, maxBytes: number, records?: Records): Batch | undefined {
    const { committer } = this.services;
    committer.checkRunning();
    if (this.rotation.length === 0) return undefined;
    const batch: Batch = { messages: [], records, groupQueues: [], offsets: [] };
    try {
      this.fill(batch, maxMessages, maxBytes);
    } catch (error) {
      throw committer.halt(error);
    }
    return batch.groupQueues.length > 0 ? batch : undefined;
  }

  acknowledge(groupQueue: GroupQueue): void {
    groupQueue.scheduler.stats.acknowledged++;
    groupQueue.scheduler.settleHead(groupQueue);
  }

  /** Charges the head of the group queue an attempt, and takes the group queue from its holder. */
  fail(groupQueue: GroupQueue, reason: string, retry: 'after-pause' | 'at-once'): void {
    const { scheduler, head: offset } = groupQueue;
    const { cursor, log } = scheduler;
    const { clock, logger, committer } = this.services;
    if (!log.has(offset)) return scheduler.release(groupQueue);

    const attempts = (cursor.failureOf(offset)?.attempts ?? 0) + 1;
    const delayMs = this.group.retryDelayMs(attempts);
    const failure: Failure = { attempts, failedAt: clock.now(), delayMs };
    const maxAttempts = this.group.record.settings.maxRetries + 1;
    scheduler.stats.failed++;
    try {
      const fields = {
        messageId: log.messageId(offset),
        topic: log.topic.name,
        messageGroup: log.blockAt(offset).messageGroup(offset),
        consumerGroup: this.group.name,
        consumer: this.consumer,
        attempt: attempts,
        maxAttempts,
        reason,
      };
      if (attempts >= maxAttempts) {
        logger.error(fields, 'A message failed for the last time, and becomes a dead letter');
        return this.deadLetter(groupQueue, log.read(offset, attempts), failure, reason);
      }
      logger.warn(fields, 'A message failed, and will be delivered again');
    } catch (error) {
      committer.halt(error);
    }
    if (retry === 'at-once') failure.delayMs = 0;
    cursor.recordFailure(offset, failure);
    scheduler.release(groupQueue, failure.delayMs);
  }

  /** Call when the consumer holds nothing any more. Resolves when its progress is on disk, or cannot be put there. */
  async close(): Promise<void> {
    await Promise.all(this.burials);
    for (const subscription of this.subscriptions) subscription.detach(this);
    await this.services.committer.progressFlushed().catch(() => undefined);
  }

  private fill(batch: Batch, maxMessages: number, maxBytes: number): void {
    const { rotation } = this;
    let bytes = 0;
    while (rotation.length > 0 && batch.groupQueues.length < maxMessages) {
      if (this.turn >= rotation.length) this.turn = 0;
      const scheduler = rotation[this.turn]!;
      const groupQueue = scheduler.isStopped ? undefined : scheduler.peek(batch);
      if (!groupQueue) {
        rotation.splice(this.turn, 1);
        this.offered.delete(scheduler);
        continue;
      }
      const offset = groupQueue.next;
      const block = scheduler.log.blockAt(offset);
      bytes += block.bodyBytes(offset);
      if (bytes > maxBytes && batch.groupQueues.length > 0) break;
      if (batch.records) scheduler.log.readInto(batch.records, offset, block);
      else {
        const attempt = (scheduler.cursor.failureOf(offset)?.attempts ?? 0) + 1;
        const message = scheduler.log.read(offset, attempt, block, scheduler.messageGroupOf(groupQueue));
        batch.messages = appended(batch.messages, message);
      }
      groupQueue.lastOrdinal = batch.groupQueues.length;
      batch.groupQueues = appended(batch.groupQueues, groupQueue);
      batch.offsets = appended(batch.offsets, offset);
      scheduler.take(groupQueue, batch);
      this.turn++;
    }
    for (const groupQueue of batch.groupQueues) groupQueue.scheduler.endBatch();
  }

  /**
   * The group queue stays held until the dead letter is on disk, so the group never moves on past a message that is
   * nowhere.
   */
  private deadLetter(groupQueue: GroupQueue, message: Message, failure: Failure, reason: string): void {
    const { scheduler } = groupQueue;
    const markDead = (): void => scheduler.cursor.recordFailure(message.offset, { ...failure, isDead: true });
    groupQueue.holder = this;
    groupQueue.taken = 1;
    const burial = this.services.deadLetters
      .add(this.group.name, message, reason, markDead)
      .then(
        () => {
          scheduler.stats.deadLettered++;
          scheduler.settleHead(groupQueue);
          scheduler.release(groupQueue);
        },
        (error: unknown) => {
          const fields = { messageId: message.messageId, consumerGroup: this.group.name, reason: messageOf(error) };
          this.services.logger.error(
            fields,
            'A dead letter could not be stored, so its message will be delivered again',
          );
          scheduler.cursor.recordFailure(message.offset, failure);
          scheduler.release(groupQueue, failure.delayMs);
        },
      )
      .finally(() => this.burials.delete(burial));
    this.burials.add(burial);
  }
}

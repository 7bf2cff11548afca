import { messageOf } from '../../support/errors.js';
import type { FullClock } from '../clock.js';
import type { Screens } from '../screens.js';
import type { Committer } from '../storage/committer.js';
import type { QueueLog } from '../storage/queue-log.js';
import type { Attempt, FoundMessage, Logger, Message } from '../types.js';
import type { ConsumerGroup } from './consumer-group.js';
import type { CrashWatch } from './crash-watch.js';
import type { Failure } from './cursor.js';
import type { DeadLetterQueues } from './dead-letters.js';
import type { GroupQueue } from './scheduler.js';

export interface ConsumerServices {
  readonly committer: Committer;
  readonly deadLetters: DeadLetterQueues;
  readonly crashes: CrashWatch;
  readonly clock: FullClock;
  readonly logger: Logger;
  readonly screens: Screens;
  readonly deliveriesOf: (log: QueueLog, offset: number) => FoundMessage['deliveries'];
}

/** Why an attempt failed, and when the next one comes. */
export interface Fault {
  reason: string;
  retry: 'after-pause' | 'at-once' | 'never';
  stack?: string | undefined;
  /** How many attempts the message has had, where a client has made some by itself. */
  attempts?: number;
  /** The message stays a suspect. */
  isCrash?: true;
}

const maxTrailLength = 32;
const maxReasonLength = 300;

/** Records what became of the messages of one consumer. Each method is about the head of a group queue that it holds. */
export class Settlement {
  private readonly burials = new Set<Promise<unknown>>();

  /** @param tracesAll whether a message that never fails gets a trail too */
  constructor(
    private readonly group: ConsumerGroup,
    private readonly services: ConsumerServices,
    private readonly tracesAll: boolean,
  ) {}

  /** The group queue stays with its holder. */
  acknowledge(groupQueue: GroupQueue, remark = 0): void {
    if (remark !== 0) groupQueue.scheduler.cursor.remarks.set(groupQueue.head, remark);
    this.trace(groupQueue, 'acknowledged');
    groupQueue.scheduler.stats.acknowledged++;
    groupQueue.scheduler.settleHead(groupQueue);
  }

  /** Releases the group queue, and uses no attempt. */
  giveBack(groupQueue: GroupQueue, delayMs?: number): void {
    if (groupQueue.taken > 0) this.trace(groupQueue, 'given-back');
    groupQueue.scheduler.release(groupQueue, delayMs);
  }

  /** Charges an attempt, and takes the group queue from its holder. */
  fail(groupQueue: GroupQueue, fault: Fault): void {
    const burial = this.charge(groupQueue, fault);
    if (!burial) return;
    // The holder gives up what else it had. Under another holder, the group queue waits for the dead letter.
    const { consumer, takenAt } = groupQueue.holder!;
    groupQueue.holder = { consumer, takenAt };
    groupQueue.taken = 1;
    void burial.then((isBuried) => isBuried && groupQueue.scheduler.release(groupQueue));
  }

  /** Makes a dead letter, and resolves to whether the group queue is still with its holder. */
  async deadLetter(groupQueue: GroupQueue, fault: Fault): Promise<boolean> {
    return (await this.charge(groupQueue, { ...fault, retry: 'never' })) ?? false;
  }

  /** Resolves when the dead letters that are on their way have been stored, or have failed to be. */
  async idle(): Promise<void> {
    while (this.burials.size > 0) await Promise.all(this.burials);
  }

  /** Returns the burial, if this was the last attempt. Otherwise it has released the group queue. */
  private charge(groupQueue: GroupQueue, fault: Fault): Promise<boolean> | undefined {
    const { reason, retry, stack, isCrash } = fault;
    const { scheduler, head: offset } = groupQueue;
    const { cursor, log } = scheduler;
    const { clock, logger, committer } = this.services;
    if (!log.has(offset)) return void scheduler.release(groupQueue);

    const attempts = Math.max((cursor.failureOf(offset)?.attempts ?? 0) + 1, fault.attempts ?? 0);
    const maxAttempts = this.group.record.settings.maxRetries + 1;
    const isLast = attempts >= maxAttempts || retry === 'never';
    const { consumer, takenAt } = groupQueue.holder!;
    const failure: Failure = {
      attempts,
      failedAt: clock.now(),
      delayMs: retry === 'at-once' && !isLast ? 0 : this.group.retryDelayMs(attempts),
      trail: this.trailWith(groupQueue, 'failed', reason),
      crashMark: isCrash && { consumer, takenAt, isAlone: false },
    };
    scheduler.stats.failed++;
    try {
      const fields = {
        messageId: log.messageId(offset),
        topic: log.topic.name,
        messageGroup: log.blockAt(offset).messageGroup(offset),
        consumerGroup: this.group.name,
        consumer,
        attempt: attempts,
        maxAttempts,
        reason,
        stack,
      };
      if (isLast) {
        logger.error(fields, 'A message failed for the last time, and becomes a dead letter');
        return this.bury(groupQueue, log.read(offset, attempts), failure, reason);
      }
      logger.warn(fields, 'A message failed, and will be delivered again');
    } catch (error) {
      committer.halt(error);
    }
    cursor.recordFailure(offset, failure);
    scheduler.release(groupQueue, failure.delayMs);
    return undefined;
  }

  /**
   * The group queue stays held until the dead letter is on disk, so the group never moves on past a message that is
   * nowhere. If the letter cannot be stored, the group queue is released for a retry.
   */
  private bury(groupQueue: GroupQueue, message: Message, failure: Failure, reason: string): Promise<boolean> {
    const { scheduler } = groupQueue;
    const trail = this.trailWith(groupQueue, 'dead-lettered', reason);
    const markDead = (): void => scheduler.cursor.recordFailure(message.offset, { ...failure, trail, isDead: true });
    const burial = this.services.deadLetters.add(this.group.name, message, reason, markDead).then(
      () => {
        this.burials.delete(burial);
        scheduler.stats.deadLettered++;
        scheduler.settleHead(groupQueue);
        return true;
      },
      (error: unknown) => {
        this.burials.delete(burial);
        const fields = { messageId: message.messageId, consumerGroup: this.group.name, reason: messageOf(error) };
        this.services.logger.error(fields, 'A dead letter could not be stored, so its message will be delivered again');
        scheduler.cursor.recordFailure(message.offset, failure);
        scheduler.release(groupQueue, failure.delayMs);
        return false;
      },
    );
    this.burials.add(burial);
    return burial;
  }

  private trace(groupQueue: GroupQueue, result: Attempt['result']): void {
    const { cursor } = groupQueue.scheduler;
    if (!this.tracesAll && !cursor.failureOf(groupQueue.head)?.trail) return;
    cursor.amend(groupQueue.head, { trail: this.trailWith(groupQueue, result) });
  }

  private trailWith({ scheduler, head, holder }: GroupQueue, result: Attempt['result'], reason?: string): Attempt[] {
    const { attempts = 0, trail = [] } = scheduler.cursor.failureOf(head) ?? {};
    const attempt: Attempt = {
      attempt: attempts + 1,
      consumer: holder!.consumer,
      startedAt: holder!.takenAt,
      endedAt: this.services.clock.now(),
      result,
    };
    if (reason !== undefined) attempt.reason = reason.slice(0, maxReasonLength);
    return [...trail, attempt].slice(-maxTrailLength);
  }
}

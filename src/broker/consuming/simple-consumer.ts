import { randomBytes } from 'node:crypto';
import type { CancelTimer } from '../clock.js';
import { promised } from '../deferred.js';
import { BrokerError, closedError } from '../errors.js';
import { checkCount, checkDelay, checkDuration, checkOptions, shown } from '../limits.js';
import type { Abortable, ReceivedMessage, SimpleConsumer, SimpleConsumerOptions } from '../types.js';
import type { GroupMember } from './consumer-group.js';
import type { Batch, ConsumerSession } from './consumer-session.js';
import type { GroupQueue } from './scheduler.js';

/**
 * The messages of one group queue that one `receive` gave out. The group queue is free again when each is acknowledged
 * or overdue.
 */
interface Hold {
  readonly groupQueue: GroupQueue;
  /** From the head of the group queue on. */
  readonly receipts: Receipt[];
  /** How many of the receipts have been settled. */
  settled: number;
  /** Whether an invisible time was changed, so that an acknowledgement can bring the expiry forward. */
  hasMixedTimes?: true;
  cancelExpiry?: CancelTimer;
}

interface Receipt {
  readonly handle: string;
  readonly hold: Hold;
  invisibleUntil: number;
  isAcknowledged: boolean;
}

interface Poll {
  readonly maxMessages: number;
  readonly invisibleDurationMs: number;
  readonly resolve: (messages: ReceivedMessage[]) => void;
  readonly reject: (error: unknown) => void;
}

// Keeps a call for many messages from reading gigabytes. A larger message comes alone.
const maxReceiveBytes = 64 * 1024 * 1024;

export function awaitDurationOf(options: SimpleConsumerOptions): number {
  checkOptions('a simple consumer', options, ['consumerGroup', 'subscriptions', 'name', 'awaitDurationMs']);
  const { awaitDurationMs = 30_000 } = options;
  return awaitDurationMs === Infinity ? Infinity : checkDelay('awaitDurationMs', awaitDurationMs);
}

export class EmbeddedSimpleConsumer implements SimpleConsumer, GroupMember {
  /** The waiting calls of `receive`, oldest first, each with what clears its timer and its listeners away. */
  private readonly polls = new Map<Poll, () => void>();
  private readonly holds = new Set<Hold>();
  private readonly receipts = new Map<string, Receipt>();
  private readonly handlePrefix = `${randomBytes(6).toString('hex')}-`;
  private deliveries = 0;
  private isServingScheduled = false;
  private closed?: Promise<void>;

  constructor(
    private readonly session: ConsumerSession,
    private readonly awaitDurationMs: number,
  ) {
    session.group.members.add(this);
    session.open({ onWork: () => this.serveSoon(), onReset: () => this.dropResetHolds() });
  }

  receive(maxMessages: number, invisibleDurationMs: number, { signal }: Abortable = {}): Promise<ReceivedMessage[]> {
    return new Promise((resolve, reject) => {
      if (this.closed) throw closedError('consumer');
      checkCount('The number of messages', maxMessages, 1);
      checkDuration('The invisible time', invisibleDurationMs);
      signal?.throwIfAborted();

      const { clock, committer } = this.session.services;
      const poll: Poll = { maxMessages, invisibleDurationMs, resolve, reject };
      const abort = (event: Event): void => this.finish(poll).reject((event.target as AbortSignal).reason);
      const signals = signal ? [signal, committer.ended] : [committer.ended];
      const cancel = clock.setTimer(() => this.finish(poll).resolve([]), this.awaitDurationMs);
      for (const each of signals) each.addEventListener('abort', abort);
      this.polls.set(poll, () => {
        cancel();
        for (const each of signals) each.removeEventListener('abort', abort);
      });
      this.serve();
      if (this.awaitDurationMs === 0) this.finish(poll).resolve([]);
    });
  }

  ack(message: ReceivedMessage): Promise<void> {
    return promised(() => {
      const receipt = this.receiptOf(message);
      const { hold } = receipt;
      receipt.isAcknowledged = true;
      this.receipts.delete(receipt.handle);
      // Only a prefix is settled. Otherwise an earlier message could come again after a later one, which would stay
      // away.
      for (; hold.receipts[hold.settled]?.isAcknowledged; hold.settled++) this.session.acknowledge(hold.groupQueue);
      if (hold.settled === hold.receipts.length) this.release(hold);
      else if (hold.hasMixedTimes) this.watch(hold);
      return this.session.services.committer.progressFlushed();
    });
  }

  changeInvisibleDuration(message: ReceivedMessage, invisibleDurationMs: number): Promise<void> {
    return promised(() => {
      const receipt = this.receiptOf(message);
      receipt.invisibleUntil =
        this.session.services.clock.now() + checkDuration('The invisible time', invisibleDurationMs);
      receipt.hold.hasMixedTimes = true;
      this.watch(receipt.hold);
    });
  }

  callsHolding(): Promise<void>[] {
    return [];
  }

  close(): Promise<void> {
    return (this.closed ??= this.leave());
  }

  private async leave(): Promise<void> {
    for (const poll of this.polls.keys()) this.finish(poll).resolve([]);
    for (const hold of this.holds) this.release(hold);
    await this.session.close();
    this.session.group.members.delete(this);
  }

  private finish(poll: Poll): Poll {
    this.polls.get(poll)?.();
    this.polls.delete(poll);
    return poll;
  }

  private serveSoon(): void {
    if (this.isServingScheduled || this.polls.size === 0) return;
    this.isServingScheduled = true;
    queueMicrotask(() => {
      this.isServingScheduled = false;
      this.serve();
    });
  }

  private serve(): void {
    for (const poll of this.polls.keys()) {
      try {
        const batch = this.session.take(poll.maxMessages, maxReceiveBytes);
        if (!batch) return;
        this.finish(poll).resolve(this.hold(batch, poll.invisibleDurationMs));
      } catch (error) {
        this.finish(poll).reject(error);
      }
    }
  }

  private hold({ messages, groupQueues }: Batch, invisibleDurationMs: number): ReceivedMessage[] {
    const invisibleUntil = this.session.services.clock.now() + invisibleDurationMs;
    const holds = new Map(
      groupQueues.map((groupQueue): [GroupQueue, Hold] => [groupQueue, { groupQueue, receipts: [], settled: 0 }]),
    );
    const received = messages.map((message, index) => {
      const hold = holds.get(groupQueues[index]!)!;
      const receipt = { handle: this.handlePrefix + ++this.deliveries, hold, invisibleUntil, isAcknowledged: false };
      hold.receipts.push(receipt);
      this.receipts.set(receipt.handle, receipt);
      return Object.assign(message, { receiptHandle: receipt.handle });
    });
    for (const hold of holds.values()) {
      this.holds.add(hold);
      this.watch(hold);
    }
    return received;
  }

  private receiptOf(message: ReceivedMessage | undefined): Receipt {
    if (this.closed) throw closedError('consumer');
    const receipt = this.receipts.get(message?.receiptHandle ?? '');
    if (receipt && receipt.invisibleUntil > this.session.services.clock.now()) return receipt;
    throw new BrokerError(
      'INVALID_RECEIPT_HANDLE',
      `The receipt handle of message ${shown(message?.messageId)} is dead, or is not of this consumer.`,
      'A handle ends with its acknowledgement, its invisible time or a reset. Ask for a longer time if work is slow.',
    );
  }

  /** Sets the hold to expire when the last of its open messages is overdue. */
  private watch(hold: Hold): void {
    const { clock } = this.session.services;
    const until = hold.receipts.reduce(
      (last, each) => (each.isAcknowledged ? last : Math.max(last, each.invisibleUntil)),
      0,
    );
    hold.cancelExpiry?.();
    hold.cancelExpiry = clock.setTimer(
      () => {
        this.forget(hold);
        this.session.fail(hold.groupQueue, 'The message was not acknowledged within its invisible time', 'at-once');
      },
      Math.max(until - clock.now(), 0),
    );
  }

  private release(hold: Hold): void {
    this.forget(hold);
    hold.groupQueue.scheduler.release(hold.groupQueue);
  }

  private forget(hold: Hold): void {
    hold.cancelExpiry?.();
    this.holds.delete(hold);
    for (const { handle } of hold.receipts) this.receipts.delete(handle);
  }

  private dropResetHolds(): void {
    for (const hold of this.holds) if (hold.groupQueue.scheduler.isStopped) this.forget(hold);
  }
}

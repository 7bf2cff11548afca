import { callers } from '../caller.js';
import { promised } from '../deferred.js';
import { closedError } from '../errors.js';
import { checkCount, checkDelay, checkDuration, checkOptions } from '../limits.js';
import type { Abortable, ReceivedMessage, SimpleConsumer, SimpleConsumerOptions } from '../types.js';
import type { GroupMember } from './consumer-group.js';
import { topicsHeldBy, type Batch, type BatchLimits, type ConsumerSession } from './consumer-session.js';
import { Holds, type Verdict } from './holds.js';
import type { Fault } from './settlement.js';

export interface PollRequest extends BatchLimits, Abortable {
  invisibleDurationMs: number;
  awaitDurationMs: number;
  /** May throw, to fail the poll rather than give it messages. */
  beforeTake?: () => void;
  onTaken?: (batch: Batch) => void;
}

interface Poll {
  readonly request: PollRequest;
  readonly resolve: (messages: ReceivedMessage[] | Promise<ReceivedMessage[]>) => void;
  readonly reject: (error: unknown) => void;
}

// Keeps a call for many messages from reading gigabytes. A larger message comes alone.
const maxReceiveBytes = 64 * 1024 * 1024;
const screeningMs = 250;

export function awaitDurationOf(options: SimpleConsumerOptions): number {
  checkOptions('a simple consumer', options, ['consumerGroup', 'subscriptions', 'name', 'trace', 'awaitDurationMs']);
  const { awaitDurationMs = 30_000 } = options;
  return awaitDurationMs === Infinity ? Infinity : checkDelay('awaitDurationMs', awaitDurationMs);
}

export class EmbeddedSimpleConsumer implements SimpleConsumer, GroupMember {
  readonly isCalling = false;
  readonly holds: Holds;
  /** The waiting calls of `receive`, oldest first, each with what clears its timer and its listeners away. */
  private readonly polls = new Map<Poll, () => void>();
  private isServingScheduled = false;
  private closed?: Promise<void>;

  constructor(
    private readonly session: ConsumerSession,
    private readonly awaitDurationMs: number,
  ) {
    this.holds = new Holds(session);
    session.group.members.add(this);
    session.open({ onWork: () => this.serveSoon(), onReset: () => this.holds.dropReset() });
  }

  receive(maxMessages: number, invisibleDurationMs: number, { signal }: Abortable = {}): Promise<ReceivedMessage[]> {
    let taken: Batch | undefined;
    // The code that awaits this call goes on in the context that it has now.
    callers.enterWith({ heldTopics: () => topicsHeldBy(taken) });
    const { awaitDurationMs } = this;
    const onTaken = (batch: Batch): void => void (taken = batch);
    return this.poll({ maxMessages, maxBytes: maxReceiveBytes, invisibleDurationMs, awaitDurationMs, signal, onTaken });
  }

  poll(request: PollRequest): Promise<ReceivedMessage[]> {
    return new Promise((resolve, reject) => {
      const { signal, awaitDurationMs } = request;
      if (this.closed) throw closedError('consumer');
      checkCount('The number of messages', request.maxMessages, 1);
      checkDuration('The invisible time', request.invisibleDurationMs);
      signal?.throwIfAborted();

      const poll: Poll = { request, resolve, reject };
      this.polls.set(poll, () => undefined);
      this.serve();
      // A message that is in its screen is as good as there, so even the shortest poll waits a little for it.
      const waitMs = this.session.screening.isBusy ? Math.max(awaitDurationMs, screeningMs) : awaitDurationMs;
      if (waitMs === 0) this.finish(poll).resolve([]);
      if (!this.polls.has(poll)) return;

      const { clock, committer } = this.session.services;
      const abort = (event: Event): void => this.finish(poll).reject((event.target as AbortSignal).reason);
      const signals = signal ? [signal, committer.ended] : [committer.ended];
      const cancel = clock.setTimer(() => this.finish(poll).resolve([]), waitMs);
      for (const each of signals) each.addEventListener('abort', abort);
      this.polls.set(poll, () => {
        cancel();
        for (const each of signals) each.removeEventListener('abort', abort);
      });
    });
  }

  ack(message: ReceivedMessage): Promise<void> {
    return this.settle(message, 'acknowledge');
  }

  giveBack(message: ReceivedMessage): Promise<void> {
    return this.settle(message, 'give-back');
  }

  deadLetter(message: ReceivedMessage, reason = 'The consumer gave the message up'): Promise<void> {
    return this.settle(message, { reason: String(reason), retry: 'never' });
  }

  changeInvisibleDuration(message: ReceivedMessage, invisibleDurationMs: number): Promise<void> {
    return promised(() => {
      if (this.closed) throw closedError('consumer');
      if (invisibleDurationMs !== 0) checkDuration('The invisible time', invisibleDurationMs);
      this.holds.changeInvisibleDuration(message, invisibleDurationMs);
    });
  }

  callsHolding(): Promise<void>[] {
    return [];
  }

  close(): Promise<void> {
    return this.shutDown();
  }

  /** @param fault is charged to the first message of each group that it holds */
  shutDown(fault?: Fault): Promise<void> {
    return (this.closed ??= this.leave(fault));
  }

  /** Answers the waiting calls of `receive` with no messages. */
  endPolls(): void {
    for (const poll of this.polls.keys()) this.finish(poll).resolve([]);
  }

  private settle(message: ReceivedMessage, verdict: Verdict): Promise<void> {
    return promised(() => {
      if (this.closed) throw closedError('consumer');
      return this.holds.settle(message, verdict);
    });
  }

  private async leave(fault: Fault | undefined): Promise<void> {
    this.endPolls();
    await this.holds.endAll(fault ?? 'give-back');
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
        poll.request.beforeTake?.();
        const batch = this.session.take(poll.request);
        if (!batch) return;
        this.session.yieldTurn();
        poll.request.onTaken?.(batch);
        const messages = this.holds.add(batch, poll.request.invisibleDurationMs);
        this.finish(poll).resolve(batch.isMarked ? this.session.progressStored().then(() => messages) : messages);
      } catch (error) {
        this.finish(poll).reject(error);
      }
    }
  }
}

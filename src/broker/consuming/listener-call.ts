import type { Caller } from '../caller.js';
import type { ConsumeResult, FirstSucceeded, Pause } from '../consume-result.js';
import { deferred, promised, type Deferred } from '../deferred.js';
import { BrokerError } from '../errors.js';
import { invalid, isArray, isDelay } from '../limits.js';
import type { TopicIdentity } from '../storage/queue-log.js';
import type { ConsumeOutcome, ListenerContext, Message } from '../types.js';
import { topicsHeldBy, type Batch, type ConsumerSession } from './consumer-session.js';
import type { GroupQueue } from './scheduler.js';

/** What a listener's return value says of the message at an index. Undefined is no result. */
export type Verdicts = (index: number) => ConsumeResult | undefined;

const allSucceeded: Verdicts = () => 'SUCCESS';

export function verdictsOf(result: unknown, count: number): Verdicts {
  if (result === 'SUCCESS') return allSucceeded;
  if (Array.isArray(result)) return (index) => asResult(result[index]);
  const succeeded = (result as Partial<FirstSucceeded> | undefined)?.firstSucceeded;
  if (Number.isInteger(succeeded) && succeeded! >= 0 && succeeded! <= count) {
    return (index) => (index < succeeded! ? 'SUCCESS' : 'FAILURE');
  }
  const verdict = asResult(result);
  return () => verdict;
}

function asResult(value: unknown): ConsumeResult | undefined {
  const isResult =
    value === 'SUCCESS' || value === 'FAILURE' || isDelay((value as Partial<Pause> | undefined)?.pauseMs);
  return isResult ? (value as ConsumeResult) : undefined;
}

/** One call of a listener, which holds the group queues of its batch until it ends. */
export class ListenerCall implements Caller {
  hasEnded = false;
  /** Its index among the running calls of its consumer. */
  slot = 0;
  remarks: Uint8Array | undefined = undefined;
  readonly context: ListenerContext = new CallContext(this);

  // Most listeners need none of these, so each is made when first asked for.
  private controller: AbortController | undefined = undefined;
  private abortReason: BrokerError | undefined = undefined;
  private ending: Deferred | undefined = undefined;
  private indexes: Map<Message, number> | undefined = undefined;

  constructor(
    readonly batch: Batch,
    /** An elapsed time. */
    readonly startedAt: number,
    private readonly session: ConsumerSession,
  ) {}

  get signal(): AbortSignal {
    this.controller ??= new AbortController();
    if (this.abortReason) this.controller.abort(this.abortReason);
    return this.controller.signal;
  }

  get ended(): Promise<void> {
    return (this.ending ??= deferred()).promise;
  }

  heldTopics(): TopicIdentity[] {
    return topicsHeldBy(this.batch);
  }

  abort(reason: BrokerError): void {
    this.abortReason ??= reason;
    this.controller?.abort(reason);
  }

  acknowledgeEarly(indexes: readonly number[]): Promise<void> {
    this.checkRunning();
    for (const index of this.prefixesOf(indexes))
      this.session.settlement.acknowledge(this.batch.groupQueues[index]!, this.remarks?.[index]);
    return this.session.services.committer.progressFlushed();
  }

  indexesOf(messages: readonly Message[]): number[] {
    this.checkRunning();
    if (!isArray(messages)) throw invalid('The argument of ack', messages, 'an array of messages');
    return Array.from(messages, (message) => {
      this.indexes ??= new Map(this.batch.messages.map((each, index) => [each, index]));
      const index = this.indexes.get(message);
      if (index !== undefined) return index;
      const fix = 'Pass the very objects that the listener was given.';
      throw new BrokerError('INVALID_RECEIPT_HANDLE', 'A message given to ack is not of this listener call.', fix);
    });
  }

  /**
   * Settles each group queue up to its first message that did not succeed, and gives all group queues back. That
   * message is charged an attempt if there is a `reasonFor` it. Returns the gravest verdict.
   */
  end(verdicts: Verdicts, reasonFor?: (verdict: 'FAILURE' | undefined) => string, stack?: string): ConsumeOutcome {
    const { batch } = this;
    const { settlement } = this.session;
    let outcome: ConsumeOutcome = 'success';
    this.hasEnded = true;
    for (let index = 0; index < batch.groupQueues.length; index++) {
      if (!this.isOpen(index)) continue;
      const groupQueue = batch.groupQueues[index]!;
      const verdict = verdicts(index);
      if (verdict === 'SUCCESS') {
        settlement.acknowledge(groupQueue, this.remarks?.[index]);
      } else if (typeof verdict === 'object' && verdict.deadLetterReason !== undefined) {
        outcome = 'failure';
        settlement.fail(groupQueue, { reason: String(verdict.deadLetterReason), retry: 'never' });
      } else if (typeof verdict === 'object') {
        if (outcome === 'success') outcome = 'pause';
        settlement.giveBack(groupQueue, verdict.pauseMs);
      } else {
        if (outcome !== 'failure') outcome = verdict ? 'failure' : 'no-result';
        if (reasonFor) settlement.fail(groupQueue, { reason: reasonFor(verdict), retry: 'after-pause', stack });
        else settlement.giveBack(groupQueue);
      }
    }
    for (const groupQueue of batch.groupQueues)
      if (groupQueue.holder === batch) groupQueue.scheduler.release(groupQueue);
    this.ending?.resolve();
    return outcome;
  }

  private checkRunning(): void {
    if (this.hasEnded) {
      const problem = 'The listener call has ended, by returning, a time-out, a close or a reset.';
      throw new BrokerError('INVALID_RECEIPT_HANDLE', problem, 'What it had not acknowledged will be delivered again.');
    }
  }

  /** Whether the message is still this call's to settle. */
  private isOpen(index: number): boolean {
    const groupQueue = this.batch.groupQueues[index]!;
    return groupQueue.holder === this.batch && groupQueue.taken > 0 && groupQueue.head <= this.batch.offsets[index]!;
  }

  /** Those of the messages that are open, in order. Throws unless they are a prefix of each group queue. */
  private prefixesOf(wanted: readonly number[]): number[] {
    const { groupQueues, offsets } = this.batch;
    const indexes = [...new Set(wanted)].filter((index) => this.isOpen(index)).sort((a, b) => a - b);
    const counts = new Map<GroupQueue, number>();
    for (const index of indexes) {
      const groupQueue = groupQueues[index]!;
      const count = counts.get(groupQueue) ?? 0;
      counts.set(groupQueue, count + 1);
      if (groupQueue.offsetAt(count) === offsets[index]) continue;
      throw new BrokerError(
        'ACK_OUT_OF_ORDER',
        `Message ${groupQueue.scheduler.log.messageId(offsets[index]!)} follows one of its group that is not acknowledged.`,
        'Acknowledge the earlier messages of the group first, or together with it. This call acknowledged nothing.',
      );
    }
    return indexes;
  }
}

class CallContext implements ListenerContext {
  readonly #call: ListenerCall;

  constructor(call: ListenerCall) {
    this.#call = call;
  }

  get signal(): AbortSignal {
    return this.#call.signal;
  }

  get ack(): ListenerContext['ack'] {
    return (messages) => promised(() => this.#call.acknowledgeEarly(this.#call.indexesOf(messages)));
  }
}

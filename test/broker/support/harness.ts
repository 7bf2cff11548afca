import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, onTestFinished, vi } from 'vitest';
import {
  type BatchResult,
  Broker,
  type BrokerErrorCode,
  type BrokerOptions,
  type ConsumerGroupOptions,
  type ListenerContext,
  type Logger,
  type Message,
  type PushConsumer,
  type PushConsumerOptions,
  type SendReceipt,
  type SimpleConsumer,
  type TopicOptions,
} from '../../../src/broker/index.js';
import { FakeClock } from './fake-clock.js';

export function scratchDir(): string {
  const dir = mkdtempSync(join(tmpdir(), 'rowtide-broker-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export const withCode = (code: BrokerErrorCode): unknown => expect.objectContaining({ name: 'BrokerError', code });
export const bodiesOf = (messages: readonly { body: Buffer }[]): string[] => messages.map(({ body }) => String(body));
export const eventually = (check: () => unknown): Promise<unknown> =>
  vi.waitFor(check, { timeout: 20_000, interval: 2 });

/** Tells whether a promise has settled, without waiting for it. */
export function watch<T>(promise: Promise<T>): { promise: Promise<T>; isDone: boolean } {
  const watched = { promise, isDone: false };
  const mark = (): boolean => (watched.isDone = true);
  promise.then(mark, mark);
  return watched;
}

/** A listener call that lasts until the test ends it. */
export interface Call {
  messages: Message[];
  bodies: string[];
  context: ListenerContext;
  resolve: (result?: BatchResult) => void;
  reject: (error: unknown) => void;
}

export interface ManualConsumer {
  consumer: PushConsumer;
  /** The calls that have begun since the last time. */
  take(): Promise<Call[]>;
}

interface Setting {
  broker?: Partial<BrokerOptions>;
  topic?: TopicOptions;
  group?: ConsumerGroupOptions;
}

/** A broker on a fake clock, with the topic `t` (FIFO, one queue) and the ordered consumer group `g` on it. */
export class Harness {
  readonly clock = new FakeClock();
  readonly logs: { level: string; fields: Record<string, unknown>; message: string }[] = [];
  broker!: Broker;
  private openCalls = 0;

  private constructor(
    readonly dir: string,
    private readonly options: Partial<BrokerOptions>,
  ) {}

  static async start({ broker = {}, topic, group }: Setting = {}): Promise<Harness> {
    const harness = new Harness(scratchDir(), broker);
    await harness.open();
    onTestFinished(() => harness.close());
    await harness.broker.createTopic('t', { type: 'FIFO', queues: 1, ...topic });
    await harness.broker.createConsumerGroup('g', { ordered: true, topics: ['t'], ...group });
    return harness;
  }

  async close(): Promise<void> {
    const closing = watch(this.broker.close());
    // Listeners that a test has left running hold up the close until their time is over.
    await nextTurn();
    if (!closing.isDone && this.openCalls > 0) this.clock.advance(10_000);
    await closing.promise;
  }

  async reopen(): Promise<void> {
    await this.close();
    await this.open();
  }

  /** Sends messages whose group is the first letter of the body, as in `a1`. */
  async send(...bodies: string[]): Promise<readonly SendReceipt[]> {
    const isFifo = this.broker.describeTopic('t').type === 'FIFO';
    const messages = bodies.map((body) => ({ topic: 't', messageGroup: isFifo ? body[0] : undefined, body }));
    return (await this.broker.producer().sendBatch(messages)).receipts;
  }

  /** Returns once the commits and deliveries that are under way have happened. */
  async quiesce(): Promise<void> {
    // The longest chain is a first dead letter: its topic, the letter, and then the progress.
    for (let commits = 0; commits < 3; commits++) await this.broker.producer().sendBatch([]);
    await nextTurn();
  }

  async advance(ms: number): Promise<void> {
    await this.quiesce();
    this.clock.advance(ms);
    await this.quiesce();
  }

  simple(consumerGroup = 'g', subscriptions: Record<string, string> = { t: '*' }): Promise<SimpleConsumer> {
    return this.broker.simpleConsumer({ consumerGroup, subscriptions, awaitDurationMs: 0 });
  }

  /** Receives and acknowledges until nothing is left. */
  async drain(consumerGroup = 'g', subscriptions?: Record<string, string>): Promise<Message[]> {
    const consumer = await this.simple(consumerGroup, subscriptions);
    const all: Message[] = [];
    for (let batch; (batch = await consumer.receive(1000, 1000)).length > 0; all.push(...batch)) {
      await Promise.all(batch.map((message) => consumer.ack(message)));
    }
    await consumer.close();
    return all;
  }

  /** A push consumer; with a batch listener if `maxBatchMessages` is given. */
  async push(options: Partial<PushConsumerOptions> = {}): Promise<ManualConsumer> {
    const calls: Call[] = [];
    const batchListener = (messages: Message[], context: ListenerContext): Promise<never> => {
      this.openCalls++;
      return new Promise<never>((resolve, reject) => {
        calls.push({ messages, bodies: bodiesOf(messages), context, resolve: resolve as Call['resolve'], reject });
      }).finally(() => this.openCalls--);
    };
    const listener = (message: Message, context: ListenerContext) => batchListener([message], context);
    const consumer = await this.broker.pushConsumer({
      consumerGroup: 'g',
      subscriptions: { t: '*' },
      ...(options.maxBatchMessages ? { batchListener } : { listener }),
      ...options,
    });
    return { consumer, take: () => this.quiesce().then(() => calls.splice(0)) };
  }

  backlog(consumerGroup = 'g'): number {
    return this.broker.describeConsumerGroup(consumerGroup).backlog;
  }

  private async open(): Promise<void> {
    const record = (level: string) => (fields: object, message: string) =>
      void this.logs.push({ level, fields: fields as Record<string, unknown>, message });
    const logger: Logger = {
      debug: record('debug'),
      info: record('info'),
      warn: record('warn'),
      error: record('error'),
    };
    this.broker = await Broker.open({ dir: this.dir, clock: this.clock, logger, ...this.options });
  }
}

/** Each message of the calls as its body and its attempt, as in `a1#2`. */
export function deliveriesOf(calls: readonly { messages: readonly Message[] }[]): string[] {
  return calls.flatMap(({ messages }) => messages.map(({ body, deliveryAttempt }) => `${body}#${deliveryAttempt}`));
}

import fc from 'fast-check';
import { expect, onTestFinished, test } from 'vitest';
import { Broker, type BrokerError, type Message } from '../../src/broker/index.js';
import { beforeWrites } from './support/faults.js';
import { scratchDir } from './support/harness.js';

const count = 600;
const groups = 7;
const isPoison = (n: number): boolean => n % 50 === 3;
const numberOf = ({ body }: Message): number => parseInt(String(body));
const silent = { debug() {}, info() {}, warn() {}, error() {} };

test.each([1, 2, 3])(
  'random write errors on a full budget lose, repeat and reorder nothing (seed %i)',
  async (seed) => {
    const options = { dir: scratchDir(), maxBytes: 300_000, logger: silent };
    const broker = await Broker.open(options);
    onTestFinished(() => broker.close());
    await broker.createTopic('t', { type: 'FIFO', queues: 2, keepUnconsumed: true });
    await broker.createTopic('%DLQ%g', { keepUnconsumed: true });
    await broker.createConsumerGroup('g', { ordered: true, maxRetries: 1, retryDelayMs: 1 });

    const consumed: number[] = [];
    const listener = (message: Message) => {
      const n = numberOf(message);
      if (isPoison(n) || (n % 9 === 0 && message.deliveryAttempt === 1)) return 'FAILURE';
      consumed.push(n);
      return 'SUCCESS';
    };
    await broker.pushConsumer({ consumerGroup: 'g', subscriptions: { t: '*' }, listener });

    const fates = fc.sample(fc.constantFrom('fail', 'pass', 'pass', 'pass', 'pass', 'pass'), { seed, numRuns: 10_000 });
    fates.push('fail');
    const repair = beforeWrites(() => fates.pop() === 'fail' && Promise.reject(new Error('I/O error')));
    const producer = broker.producer();
    const send = (n: number) => {
      const message = {
        topic: 't',
        messageGroup: `g${n % groups}`,
        keys: [`k${n}`],
        body: String(n).padEnd(n % 40 ? 3000 : 40_000),
      };
      return producer.send(message, { state: { next: String(n + 1) } });
    };
    const refusals = new Set<string>();
    for (let next = 0; next < count; next = Number(broker.readState('next') ?? 0)) {
      const sends = Array.from({ length: Math.min(40, count - next) }, (_, index) => send(next + index));
      for (const result of await Promise.allSettled(sends)) {
        if (result.status === 'rejected') refusals.add((result.reason as BrokerError).code);
      }
    }
    repair();
    await broker.settled('g');
    await broker.close();

    const all = [...Array(count).keys()];
    const byGroup = (numbers: number[]) => numbers.toSorted((a, b) => (a % groups) - (b % groups));
    expect([...refusals]).toEqual(['WRITE_FAILED']);
    expect(byGroup(consumed)).toEqual(byGroup(all.filter((n) => !isPoison(n))));

    const reopened = await Broker.open(options);
    onTestFinished(() => reopened.close());
    expect(reopened.describeConsumerGroup('g')).toMatchObject({ backlog: 0, deadLetters: all.filter(isPoison).length });
    expect(reopened.describeTopic('t').messages).toBeLessThan(count / 2);
  },
);

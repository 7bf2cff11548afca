import { expect, onTestFinished, test } from 'vitest';
import { Broker, ConsumeResult, type Message } from '../../src/broker/index.js';
import { FakeClock } from '../broker/support/fake-clock.js';
import { scratchFolder } from '../helpers/rowtide.js';
import { Fixture } from './fixture.js';

test.each(Fixture.all())("a broker's folder of $release opens whole, and delivers what it owed", async (fixture) => {
  const { dir } = scratchFolder();
  fixture.restoreFolder('broker', dir);
  const clock = new FakeClock();
  clock.advance(60_000);
  const broker = await Broker.open({ dir, clock });
  onTestFinished(() => broker.close());

  expect(broker.readState('app/cursor')).toBe('5');
  expect(broker.describeTopic('orders')).toMatchObject({ type: 'FIFO', queues: 2, keepUnconsumed: true, messages: 6 });
  expect(broker.describeTopic('news')).toMatchObject({ type: 'NORMAL', retentionMs: Infinity });
  expect(broker.describeConsumerGroup('billing')).toMatchObject({ ordered: true, maxRetries: 3, retryDelayMs: 60_000 });
  expect(await broker.findMessagesByKey('news', 'k2')).toMatchObject([
    { deliveries: [{ consumerGroup: 'mail', state: 'dead-lettered' }] },
  ]);

  async function consume(consumerGroup: string, subscriptions: Record<string, string>) {
    const got: Message[] = [];
    const listener = (message: Message) => (got.push(message), ConsumeResult.SUCCESS);
    await broker.pushConsumer({ consumerGroup, subscriptions, listener, concurrency: 1 });
    await broker.settled(consumerGroup);
    return got;
  }
  const orders = await consume('billing', { orders: '*' });
  const ofGroup = (group: string) =>
    orders.filter(({ messageGroup }) => messageGroup === group).map((each) => `${each.body}#${each.deliveryAttempt}`);
  expect(['a', 'b', 'c'].map(ofGroup)).toEqual([['a3#1'], ['b1#2', 'b2#1'], []]);

  expect(await broker.redeliverDeadLetters('mail')).toBe(1);
  const [small, large] = (await consume('mail', { news: 'tide' })).sort((a, b) => a.body.length - b.body.length);
  expect(small).toMatchObject({
    tag: 'tide',
    keys: ['k1', 'k2'],
    properties: { to: 'é' },
    body: Buffer.from('refused'),
  });
  expect(large?.body.equals(Buffer.alloc(300_000, 0xff))).toBe(true);
});

test.each(Fixture.having('traces.json'))('the attempts that $release recorded are still told', async (fixture) => {
  const { dir } = scratchFolder();
  fixture.restoreFolder('broker', dir);
  const broker = await Broker.open({ dir, clock: new FakeClock() });
  onTestFinished(() => broker.close());
  for (const [id, trace] of Object.entries(fixture.readJson<Record<string, object[]>>('traces.json')))
    expect(await broker.traceMessage(id)).toMatchObject(trace);
});

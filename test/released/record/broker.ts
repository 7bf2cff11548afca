import assert from 'node:assert';
import { join } from 'node:path';
import { Scratch } from '../../../scripts/servers/scratch.js';
import type * as api from '../../../src/broker/index.js';
import { FakeClock } from '../../broker/support/fake-clock.js';
import { eventually } from '../../helpers/eventually.js';
import type { Fixture } from '../fixture.js';

/** A folder of the library alone, with messages in every state. */
export async function recordBroker(checkout: string, fixture: Fixture) {
  const { Broker, ConsumeResult }: typeof api = await import(join(checkout, 'dist/broker/index.js'));
  const scratch = new Scratch('record');
  const broker = await Broker.open({ dir: scratch.dir, clock: new FakeClock() });
  await broker.createTopic('orders', { type: 'FIFO', queues: 2, keepUnconsumed: true });
  await broker.createTopic('news', { queues: 1, retentionMs: Infinity });
  await broker.createConsumerGroup('billing', {
    ordered: true,
    maxRetries: 3,
    retryDelayMs: 60_000,
    topics: ['orders'],
  });
  await broker.createConsumerGroup('mail', { maxRetries: 0, topics: ['news'] });

  const producer = broker.producer();
  const orders = ['a1', 'b1', 'a2', 'b2', 'c1'].map((body) => ({
    topic: 'orders',
    messageGroup: body[0],
    keys: ['order'],
    body,
  }));
  await producer.sendBatch(orders, { state: { 'app/cursor': '5' } });
  const refused = await producer.send({
    topic: 'news',
    tag: 'tide',
    keys: ['k1', 'k2'],
    properties: { to: 'é' },
    body: 'refused',
  });

  const consumers = [
    await broker.pushConsumer({
      consumerGroup: 'billing',
      subscriptions: { orders: '*' },
      trace: true,
      listener: ({ body }) => (String(body) === 'b1' ? ConsumeResult.FAILURE : ConsumeResult.SUCCESS),
    }),
    await broker.pushConsumer({
      consumerGroup: 'mail',
      subscriptions: { news: 'tide' },
      listener: () => ConsumeResult.FAILURE,
    }),
  ];
  await eventually(() => {
    const [billing, mail] = ['billing', 'mail'].map((name) => broker.describeConsumerGroup(name));
    if (billing!.backlog !== 2 || mail!.deadLetters !== 1) throw new Error('The consumers are not done.');
  });
  for (const consumer of consumers) await consumer.close();
  await producer.send({ topic: 'orders', messageGroup: 'a', body: 'a3' });
  await producer.send({ topic: 'news', tag: 'tide', body: Buffer.alloc(300_000, 0xff) });

  const traces: Record<string, api.MessageTrace[]> = {};
  for (const { messageId } of [...(await broker.findMessagesByKey('orders', 'order')), refused])
    traces[messageId] = (await broker.traceMessage(messageId))!;
  const results = Object.values(traces)
    .flat()
    .flatMap(({ attempts }) => attempts.map(({ result }) => result));
  assert.deepEqual([...new Set(results)].sort(), ['acknowledged', 'dead-lettered', 'failed']);
  fixture.writeJson('traces.json', traces);
  await broker.close();

  fixture.saveFolder('broker', scratch.dir);
  await scratch.remove();
}

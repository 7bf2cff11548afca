import { describe, expect, test } from 'vitest';
import type { ConsumerGroupOptions, TopicOptions } from '../../src/broker/index.js';
import { Store } from '../../src/broker/storage/store.js';
import { bodiesOf, deliveriesOf, Harness, withCode } from './support/harness.js';

describe('topics and consumer groups', () => {
  test('keep their settings, and can be created again', async () => {
    const h = await Harness.start({ topic: { retentionMs: Infinity }, group: { maxRetries: Infinity } });
    await h.send('a1');
    await Promise.all([h.broker.createTopic('t'), h.broker.createTopic('t', { type: 'FIFO', maxBodyBytes: 10 })]);
    await h.broker.createConsumerGroup('g', { retryDelayMs: 5, startFrom: 'latest', topics: ['t'] });
    await h.reopen();
    expect(h.broker.describeTopic('t')).toMatchObject({
      type: 'FIFO',
      queues: 1,
      retentionMs: Infinity,
      maxBodyBytes: 10,
      messages: 1,
      consumerGroups: ['g'],
    });
    expect(h.broker.describeConsumerGroup('g')).toMatchObject({
      ordered: true,
      maxRetries: Infinity,
      retryDelayMs: 5,
      backlog: 1,
    });
  });

  test('refuse a change that would break order', async () => {
    const { broker } = await Harness.start();
    await expect(broker.createTopic('t', { type: 'NORMAL' })).rejects.toEqual(withCode('SETTINGS_CONFLICT'));
    await expect(broker.createTopic('t', { queues: 2 })).rejects.toEqual(withCode('SETTINGS_CONFLICT'));
    await expect(broker.createConsumerGroup('g', { ordered: false })).rejects.toEqual(withCode('SETTINGS_CONFLICT'));
  });

  test('refuse bad names and options', async () => {
    const { broker } = await Harness.start();
    for (const name of ['', 'a.b', 'a b', 'é', 'a\n', 'x'.repeat(128), 7 as unknown as string]) {
      await expect(broker.createTopic(name)).rejects.toEqual(withCode('INVALID_NAME'));
      await expect(broker.createConsumerGroup(name)).rejects.toEqual(withCode('INVALID_NAME'));
    }
    for (const options of [{ queues: 0 }, { queues: 1.5 }, { type: 'fifo' }, { retentionMs: NaN }, { queue: 1 }]) {
      await expect(broker.createTopic('x', options as TopicOptions)).rejects.toEqual(withCode('INVALID_ARGUMENT'));
    }
    for (const options of [{ orderd: true }, { ordered: 'yes' }, { maxRetries: -1 }, { startFrom: 'now' }]) {
      const created = broker.createConsumerGroup('x', options as ConsumerGroupOptions);
      await expect(created).rejects.toEqual(withCode('INVALID_ARGUMENT'));
    }
    await broker.createTopic(`%|_-${'x'.repeat(123)}`);
    expect(broker.listTopics()).toHaveLength(2);
    expect(broker.listConsumerGroups()).toEqual(['g']);
  });

  test('must exist before they are used', async () => {
    const h = await Harness.start();
    await expect(h.simple('nope')).rejects.toEqual(withCode('CONSUMER_GROUP_NOT_FOUND'));
    await expect(h.simple('g', { nope: '*' })).rejects.toEqual(withCode('TOPIC_NOT_FOUND'));
    await expect(h.broker.createConsumerGroup('x', { topics: ['nope'] })).rejects.toEqual(withCode('TOPIC_NOT_FOUND'));
    expect(h.broker.listConsumerGroups()).toEqual(['g']);
  });

  test('are not deleted under a consumer, and leave nothing behind when they are', async () => {
    const h = await Harness.start();
    await h.broker.producer().send({ topic: 't', messageGroup: 'a', keys: ['k'], body: Buffer.alloc(100_000) });
    const [old] = await h.send('b1');
    const consumer = await h.simple();
    await consumer.receive(1, 10);
    await h.advance(10);
    await expect(h.broker.deleteTopic('t')).rejects.toEqual(withCode('IN_USE'));
    await expect(h.broker.deleteConsumerGroup('g')).rejects.toEqual(withCode('IN_USE'));
    await consumer.close();

    await Promise.allSettled([h.broker.deleteTopic('t'), h.send('a2')]);
    expect(h.broker.describeConsumerGroup('g').subscriptions).toEqual([]);
    await h.broker.createTopic('t', { type: 'FIFO', queues: 1 });
    await h.send('c1', 'c2');
    expect(await h.broker.findMessage(old!.messageId)).toBeUndefined();
    expect(bodiesOf(await h.drain())).toEqual(['c1', 'c2']);

    await h.broker.deleteConsumerGroup('g');
    await h.broker.deleteTopic('t');
    await h.close();
    const store = new Store(h.dir);
    const keysLeft = [...store.keys({ start: Buffer.of(0), end: Buffer.of(255) })];
    await store.close();
    expect(keysLeft).toEqual([Buffer.of(1)]);
  });

  test('cost no timer each when there are a thousand, all idle', async () => {
    const h = await Harness.start();
    const received: string[] = [];
    const start = async (name: string) => {
      await h.broker.createTopic(name, { type: 'FIFO', queues: 1, keepUnconsumed: true });
      await h.broker.createConsumerGroup(name, { ordered: true, topics: [name] });
      const listener = ({ topic }: { topic: string }) => (received.push(topic), 'SUCCESS' as const);
      await h.broker.pushConsumer({ consumerGroup: name, subscriptions: { [name]: '*' }, listener });
    };
    await Promise.all(Array.from({ length: 1000 }, (_, n) => start(`index-${n}`)));
    await h.broker.producer().send({ topic: 'index-567', messageGroup: 'a', body: '' });
    await h.broker.settled('index-567');
    expect(received).toEqual(['index-567']);
    expect(h.clock.pendingTimers).toBe(1);
  });
});

describe('a consumer group', () => {
  test('has its own progress, and starts where it is told', async () => {
    const h = await Harness.start();
    await h.send('a1');
    h.clock.advance(1000);
    await h.send('a2', 'a3');
    await h.drain();
    const starts = {
      first: undefined,
      last: 'latest',
      byTime: { time: new Date(h.clock.now()) },
      byOffset: { offset: 2 },
    } as const;
    for (const [name, startFrom] of Object.entries(starts))
      await h.broker.createConsumerGroup(name, { topics: ['t'], startFrom });
    await h.reopen();
    await h.send('a4');
    expect(bodiesOf(await h.drain('first'))).toEqual(['a1', 'a2', 'a3', 'a4']);
    expect(bodiesOf(await h.drain('last'))).toEqual(['a4']);
    expect(bodiesOf(await h.drain('byTime'))).toEqual(['a2', 'a3', 'a4']);
    expect(bodiesOf(await h.drain('byOffset'))).toEqual(['a3', 'a4']);
  });

  test('passes over what fails its tag filter, which all of its consumers must share', async () => {
    const h = await Harness.start();
    const tags = ['buy', 'hold', undefined, 'sell'];
    await h.broker.producer().sendBatch(tags.map((tag) => ({ topic: 't', messageGroup: 'a', tag, body: String(tag) })));
    const other = await h.simple('g', { t: 'sell||buy' });
    await expect(h.simple('g', { t: '*' })).rejects.toEqual(withCode('SUBSCRIPTION_CONFLICT'));
    await expect(h.simple('g', { t: 'buy ||' })).rejects.toEqual(withCode('INVALID_ARGUMENT'));
    expect(bodiesOf(await h.drain('g', { t: 'buy || sell' }))).toEqual(['buy', 'sell']);
    await other.close();
    expect(await h.drain('g', { t: '*' })).toEqual([]);
  });

  test('can be reset in one queue, to an offset or a time', async () => {
    const h = await Harness.start({ topic: { type: 'NORMAL', queues: 2 } });
    await h.send('0', '1');
    h.clock.advance(1000);
    await h.send('2', '3');
    await h.drain();
    await h.broker.resetConsumerGroup('g', { to: { offset: 0 }, topic: 't', queue: 1 });
    expect(bodiesOf(await h.drain())).toEqual(['1', '3']);
    await h.broker.resetConsumerGroup('g', { to: { time: h.clock.now() - 1 } });
    await h.reopen();
    expect(bodiesOf(await h.drain())).toEqual(['2', '3']);
    await expect(h.broker.resetConsumerGroup('g', { to: 'latest', queue: 2 })).rejects.toEqual(
      withCode('INVALID_ARGUMENT'),
    );
  });

  test('that is reset drops the results of what was in flight', async () => {
    const h = await Harness.start();
    await h.send('a1', 'a2');
    const { take } = await h.push();
    const [old] = await take();
    await h.broker.resetConsumerGroup('g', { to: 'earliest' });
    expect(old!.context.signal.aborted).toBe(true);
    old!.resolve('SUCCESS');
    expect(deliveriesOf(await take())).toEqual(['a1#1']);
    expect(h.backlog()).toBe(2);
    expect(h.logs).toEqual([expect.objectContaining({ level: 'warn', message: expect.stringContaining('dropped') })]);
  });
});

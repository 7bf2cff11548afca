import { expect, test } from 'vitest';
import { bodiesOf, Harness } from './support/harness.js';

test('a message is found by its id, with its state and attempts in each consumer group', async () => {
  const h = await Harness.start({ group: { maxRetries: 1 } });
  const [a1, a2] = await h.send('a1', 'a2');
  await h.broker.createConsumerGroup('late', { topics: ['t'], startFrom: 'latest' });
  const states = async () => {
    await h.quiesce();
    const found = await Promise.all([a1!, a2!].map(({ messageId }) => h.broker.findMessage(messageId)));
    return found.map((message) => `${message!.deliveries[0]!.state} ${message!.deliveries[0]!.attempts}`);
  };
  expect(await states()).toEqual(['ready 0', 'ready 0']);
  const { take } = await h.push();
  const [first] = await take();
  expect(await states()).toEqual(['in-flight 1', 'ready 0']);
  first!.resolve('FAILURE');
  expect(await states()).toEqual(['waiting-retry 1', 'ready 0']);
  await h.advance(1000);
  (await take())[0]!.resolve('FAILURE');
  await h.quiesce();
  (await take())[0]!.resolve('FAILURE');
  await h.advance(1000);
  (await take())[0]!.resolve('SUCCESS');
  await h.broker.settled('g');
  await h.reopen();
  expect(await states()).toEqual(['dead-lettered 2', 'acknowledged 2']);
  expect((await h.broker.findMessage(a1!.messageId))!.deliveries[1]).toEqual({
    consumerGroup: 'late',
    state: 'passed-over',
    attempts: 0,
  });
});

test('an id of another folder, or no id at all, finds nothing', async () => {
  const [h, other] = [await Harness.start(), await Harness.start()];
  const [[own], [foreign]] = [await h.send('a1'), await other.send('a1')];
  for (const id of [foreign!.messageId, `${own!.messageId}9`, '', 'nonsense']) {
    expect(await h.broker.findMessage(id)).toBeUndefined();
  }
});

test('messages are found by any of their keys, oldest first', async () => {
  const h = await Harness.start({ topic: { type: 'NORMAL', queues: 3 } });
  const long = 'k'.repeat(5000);
  for (const [body, ...keys] of [
    ['1', 'x', 'y'],
    ['2', 'y', long],
    ['3', 'xy'],
    ['4', 'y', 'y'],
  ]) {
    await h.broker.producer().send({ topic: 't', keys, body: body! });
    h.clock.advance(1);
  }
  expect(bodiesOf(await h.broker.findMessagesByKey('t', 'y'))).toEqual(['1', '2', '4']);
  expect(bodiesOf(await h.broker.findMessagesByKey('t', 'y', { limit: 2 }))).toEqual(['1', '2']);
  expect(bodiesOf(await h.broker.findMessagesByKey('t', long))).toEqual(['2']);
  expect(await h.broker.findMessagesByKey('t', 'z')).toEqual([]);
});

test('a consumer group shows its backlog and its oldest waiting message', async () => {
  const h = await Harness.start();
  const [, b1] = await h.send('a1', 'b1', 'a2', 'b2');
  await h.push({ listener: ({ messageGroup }) => (messageGroup === 'a' ? 'SUCCESS' : 'FAILURE') });
  await h.quiesce();
  expect(h.broker.describeConsumerGroup('g')).toMatchObject({
    consumers: 1,
    backlog: 2,
    oldestWaiting: { messageId: b1!.messageId, messageGroup: 'b', storedAt: h.clock.now(), failedAttempts: 1 },
    subscriptions: [{ topic: 't', offsets: [{ queue: 0, offset: 1, backlog: 2 }] }],
  });
});

test('hot groups are those with most of the traffic, or of a backlog', async () => {
  const h = await Harness.start({ topic: { queues: 4 } });
  const groupOf = (n: number) => (n % 2 === 0 ? 'hot' : n % 10 === 1 ? 'stuck' : `cold-${n}`);
  await h.broker
    .producer()
    .sendBatch(Array.from({ length: 40_000 }, (_, n) => ({ topic: 't', messageGroup: groupOf(n), body: '' })));
  expect(h.broker.hotGroups('t', { limit: 2 })).toMatchObject([
    { messageGroup: 'hot', share: expect.closeTo(0.5, 1) },
    { messageGroup: 'stuck', share: expect.closeTo(0.1, 1) },
  ]);

  await h.push({
    maxBatchMessages: 5000,
    batchListener: (all) => all.map((m) => (m.messageGroup === 'stuck' ? 'FAILURE' : 'SUCCESS')),
  });
  await expect.poll(() => h.backlog(), { timeout: 20_000 }).toBe(4000);
  expect(h.broker.hotGroups('t', { consumerGroup: 'g' })).toEqual([
    { messageGroup: 'stuck', share: 1, messages: 4000 },
  ]);
});

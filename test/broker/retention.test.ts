import { statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { Producer, SendOptions } from '../../src/broker/index.js';
import { bodiesOf, deliveriesOf, Harness, watch, withCode } from './support/harness.js';

const hour = 3_600_000;
const maxBytes = 1_000_000;
const kept = { broker: { maxBytes }, topic: { keepUnconsumed: true } };

/** Four of these fit into the budget, and five do not. */
function sendLarge(producer: Producer, topic = 't', options?: SendOptions) {
  return producer.send({ topic, messageGroup: 'a', body: Buffer.alloc(220_000) }, options);
}

async function full() {
  const h = await Harness.start(kept);
  const producer = h.broker.producer();
  for (let n = 0; n < 4; n++) await sendLarge(producer);
  return { h, producer };
}

describe('by time', () => {
  test('messages go after 72 hours, consumed or not, and the loss is logged', async () => {
    const h = await Harness.start();
    const { messageId } = await h.broker.producer().send({ topic: 't', messageGroup: 'a', keys: ['k'], body: 'a1' });
    await h.advance(hour);
    await h.send('a2');
    await h.reopen();
    await h.advance(71 * hour - 1);
    expect(h.backlog()).toBe(2);
    await h.advance(1);
    expect(await h.broker.findMessage(messageId)).toBeUndefined();
    expect(await h.broker.findMessagesByKey('t', 'k')).toEqual([]);
    expect(h.logs).toMatchObject([{ level: 'warn', fields: { topic: 't', fromOffset: 0, toOffset: 0 } }]);
    expect(bodiesOf(await h.drain())).toEqual(['a2']);
    await h.advance(hour);
    await h.reopen();
    expect(h.broker.describeTopic('t')).toMatchObject({
      messages: 0,
      bytes: 0,
      offsets: [{ firstOffset: 2, endOffset: 2 }],
    });
  });

  test('a group goes on when messages vanish in flight, in a retry and behind them', async () => {
    const h = await Harness.start({ topic: { retentionMs: 500 } });
    await h.send('a1', 'a2', 'b1', 'b2');
    const { take } = await h.push();
    const [a1, b1] = await take();
    b1!.resolve('FAILURE');
    await h.advance(500);
    a1!.resolve('FAILURE');
    await h.advance(400);
    await h.send('a3', 'b3');
    await h.advance(100);
    expect(deliveriesOf(await take())).toEqual(['a3#1', 'b3#1']);
    expect(h.backlog()).toBe(2);
  });

  test('a topic that keeps unconsumed messages lets them go only once each group has them', async () => {
    const h = await Harness.start({ topic: { keepUnconsumed: true, retentionMs: hour } });
    await h.broker.createConsumerGroup('slow', { topics: ['t'] });
    await h.send('a1');
    await h.drain();
    await h.advance(2 * hour);
    expect(bodiesOf(await h.drain('slow'))).toEqual(['a1']);
    await h.advance(60_000);
    expect(h.broker.describeTopic('t').messages).toBe(0);
  });
});

describe('by size', () => {
  test('the oldest messages of an ordinary topic go', async () => {
    const h = await Harness.start({ broker: { maxBytes } });
    for (let n = 0; n < 7; n++) await sendLarge(h.broker.producer());
    expect((await h.drain()).map(({ offset }) => offset)).toEqual([3, 4, 5, 6]);
    expect(h.broker.diskUsage().bytes).toBeLessThanOrEqual(maxBytes);
  });

  test('producers wait in order, before any consumer has attached, until something is consumed', async () => {
    const { h, producer } = await full();
    const waiting = [watch(sendLarge(producer)), watch(producer.sendBatch([], { state: { checkpoint: '5' } }))];
    await h.broker.producer().sendBatch([], { state: { other: 'goes through' } });
    await h.quiesce();
    expect(waiting.map(({ isDone }) => isDone)).toEqual([false, false]);
    expect(h.broker.diskUsage().waitingProducers).toBe(1);

    const consumer = await h.simple();
    await consumer.ack((await consumer.receive(1, 1000))[0]!);
    await Promise.all(waiting.map(({ promise }) => promise));
    expect(h.broker.describeTopic('t').offsets).toEqual([{ queue: 0, firstOffset: 1, endOffset: 5 }]);
    expect(h.broker.diskUsage().waitingProducers).toBe(0);
  });

  test('a waiting send can be withdrawn, and takes those behind it along', async () => {
    const { h, producer } = await full();
    const controller = new AbortController();
    const sends = [sendLarge(producer, 't', controller), producer.sendBatch([], { state: { checkpoint: '5' } })];
    await h.quiesce();
    controller.abort('enough');
    expect(await Promise.allSettled(sends)).toMatchObject([
      { reason: 'enough' },
      { reason: withCode('PREVIOUS_SEND_FAILED') },
    ]);
    await h.drain();
    expect(h.broker.readState('checkpoint')).toBeUndefined();
    expect((await sendLarge(producer)).offset).toBe(4);
  });

  test('a waiting send fails when its producer or the broker closes', async () => {
    const { h, producer } = await full();
    const sends = Promise.allSettled([sendLarge(producer), sendLarge(h.broker.producer())]);
    await h.quiesce();
    await producer.close();
    await h.close();
    expect(await sends).toMatchObject([{ reason: withCode('CLOSED') }, { reason: withCode('CLOSED') }]);
  });

  test('deleting the group that lags makes room', async () => {
    const { h, producer } = await full();
    await h.broker.createConsumerGroup('forgotten', { topics: ['t'] });
    await h.drain();
    const sent = watch(sendLarge(producer));
    await h.quiesce();
    expect(sent.isDone).toBe(false);
    await h.broker.deleteConsumerGroup('forgotten');
    expect((await sent.promise).offset).toBe(4);
  });

  test('a batch larger than the budget goes through once its topic is drained', async () => {
    const { h, producer } = await full();
    const sent = watch(producer.send({ topic: 't', messageGroup: 'a', body: Buffer.alloc(3 * maxBytes) }));
    await h.quiesce();
    expect(sent.isDone).toBe(false);
    const received = await h.drain();
    await sent.promise;
    expect([...received, ...(await h.drain())]).toHaveLength(5);
  });

  test("one topic's backlog neither blocks a drained topic nor wipes out an ordinary one", async () => {
    const { h, producer } = await full();
    await h.broker.createTopic('second', { type: 'FIFO', keepUnconsumed: true });
    await h.broker.createTopic('plain');
    await sendLarge(producer, 'second');
    for (const body of ['1', '2', '3']) await producer.send({ topic: 'plain', body });
    expect(h.broker.describeTopic('plain').messages).toBe(3);
    expect(h.backlog()).toBe(4);
  });

  test('the file stays near the budget, however much passes through', async () => {
    const budget = 8_000_000;
    const h = await Harness.start({ broker: { maxBytes: budget }, topic: { keepUnconsumed: true } });
    await h.push({ maxBatchMessages: 1000, batchListener: () => 'SUCCESS' });
    const producer = h.broker.producer();
    for (let round = 0; round < 300; round++) {
      const length = 1 + ((round * 7919) % 900);
      await producer.sendBatch(
        Array.from({ length }, () => ({ topic: 't', messageGroup: 'a', body: 'x'.repeat(400) })),
      );
    }
    expect(statSync(join(h.dir, 'store.mdb')).size).toBeLessThan(1.5 * budget);
  });
});

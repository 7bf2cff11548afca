import { expect, test } from 'vitest';
import { bodiesOf, deliveriesOf, Harness, watch, withCode } from './support/harness.js';

const polling = { consumerGroup: 'g', subscriptions: { t: '*' }, awaitDurationMs: 5000 };

test('polls wait for a message, may overlap, and end empty', async () => {
  const h = await Harness.start();
  const consumer = await h.broker.simpleConsumer(polling);
  const [first, second] = [watch(consumer.receive(5, 60_000)), watch(consumer.receive(5, 60_000))];
  await h.advance(4999);
  await h.send('a1', 'b1');
  expect(bodiesOf(await first.promise)).toEqual(['a1', 'b1']);
  expect(second.isDone).toBe(false);
  await h.advance(1);
  expect(await second.promise).toEqual([]);
});

test('a poll ends with its signal, and empty with a close', async () => {
  const h = await Harness.start();
  const consumer = await h.broker.simpleConsumer(polling);
  const controller = new AbortController();
  const [aborted, closed] = [consumer.receive(1, 1, controller), consumer.receive(1, 1)];
  controller.abort('enough');
  await expect(aborted).rejects.toBe('enough');
  await consumer.close();
  expect(await closed).toEqual([]);
  await expect(consumer.receive(1, 1)).rejects.toEqual(withCode('CLOSED'));
});

test('no more of a group comes until all that were received are acknowledged, in any order', async () => {
  const h = await Harness.start();
  await h.send('a1', 'a2', 'a3', 'b1');
  const consumer = await h.simple();
  const [a1, a2] = await consumer.receive(2, 1000);
  await consumer.ack(a2!);
  expect(bodiesOf(await consumer.receive(5, 1000))).toEqual(['b1']);
  await consumer.ack(a1!);
  expect(bodiesOf(await consumer.receive(5, 1000))).toEqual(['a3']);
  await expect(consumer.ack(a1!)).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
});

test('what is not acknowledged in time comes again, in order, with a new handle', async () => {
  const h = await Harness.start();
  await h.send('a1', 'a2', 'a3');
  const consumer = await h.simple();
  const [a1, a2, a3] = await consumer.receive(3, 0.5);
  await consumer.ack(a1!);
  await consumer.ack(a3!);
  await h.advance(0.5);
  const messages = await consumer.receive(3, 1000);
  expect(deliveriesOf([{ messages }])).toEqual(['a2#2', 'a3#1']);
  expect(messages[0]!.messageId).toBe(a2!.messageId);
  await expect(consumer.ack(a2!)).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
  await expect(consumer.changeInvisibleDuration(a2!, 1)).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
});

test('the invisible time can be made longer and shorter', async () => {
  const h = await Harness.start();
  await h.send('a1', 'a2', 'b1');
  const consumer = await h.simple();
  const [a1, a2, b1] = await consumer.receive(3, 1000);
  await consumer.changeInvisibleDuration(a1!, 5000);
  await consumer.changeInvisibleDuration(b1!, 10);
  await h.advance(1000);
  expect(bodiesOf(await consumer.receive(3, 9000))).toEqual(['b1']);
  await expect(consumer.ack(a2!)).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
  await consumer.ack(a1!);
  await h.advance(0);
  expect(deliveriesOf([{ messages: await consumer.receive(3, 1000) }])).toEqual(['a2#2']);
});

test('a message that lapses too often becomes a dead letter', async () => {
  const h = await Harness.start({ group: { maxRetries: 0 } });
  await h.send('a1', 'a2');
  const consumer = await h.broker.simpleConsumer(polling);
  await consumer.receive(2, 10);
  await h.advance(10);
  expect(deliveriesOf([{ messages: await consumer.receive(2, 10) }])).toEqual(['a2#1']);
  expect(h.broker.describeConsumerGroup('g').deadLetters).toBe(1);
});

test('closing gives messages back with no attempt charged, and a reset kills their handles', async () => {
  const h = await Harness.start();
  await h.send('a1');
  const [first, second] = [await h.simple(), await h.broker.simpleConsumer(polling)];
  await first.receive(1, 1000);
  const poll = second.receive(1, 1000);
  await first.close();
  const messages = await poll;
  expect(deliveriesOf([{ messages }])).toEqual(['a1#1']);
  await h.broker.resetConsumerGroup('g', { to: 'earliest' });
  await expect(second.ack(messages[0]!)).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
});

test('counts and times must be positive', async () => {
  const consumer = await (await Harness.start()).simple();
  await expect(consumer.receive(0, 1)).rejects.toEqual(withCode('INVALID_ARGUMENT'));
  await expect(consumer.receive(1, 0)).rejects.toEqual(withCode('INVALID_ARGUMENT'));
});

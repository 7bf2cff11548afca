import { describe, expect, test } from 'vitest';
import { type BatchResult, ConsumeResult } from '../../src/broker/index.js';
import { holdWrites } from './support/faults.js';
import { deliveriesOf, Harness, watch, withCode } from './support/harness.js';

const { SUCCESS, FAILURE } = ConsumeResult;

describe('a batch', () => {
  test('is handed over at once when idle, and grows under load', async () => {
    const h = await Harness.start();
    const { take } = await h.push({ maxBatchMessages: 4, concurrency: 1 });
    await h.send('a1');
    const [first] = await take();
    for (const body of ['b1', 'a2', 'b2', 'a3', 'c1']) await h.send(body);
    first!.resolve(SUCCESS);
    expect([first!.bodies, ...(await take()).map((call) => call.bodies)]).toEqual([['a1'], ['b1', 'a2', 'b2', 'a3']]);
  });

  test('never shares a group with another that is running', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'a2', 'c1', 'b2', 'c2', 'a3');
    const { take } = await h.push({ maxBatchMessages: 2, concurrency: 3 });
    const calls = await take();
    expect(calls.map((call) => call.bodies)).toEqual([
      ['a1', 'b1'],
      ['c1', 'c2'],
    ]);
    calls[0]!.resolve(SUCCESS);
    expect((await take()).map((call) => call.bodies)).toEqual([['a2', 'b2']]);
  });

  test('keeps to its bytes, and takes a larger message alone', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'c1', 'd1234567', 'e1');
    const { take } = await h.push({ maxBatchMessages: 10, maxBatchBytes: 5 });
    expect((await take()).map((call) => call.bodies)).toEqual([['a1', 'b1'], ['c1'], ['d1234567'], ['e1']]);
  });

  test.each<[string, BatchResult | Error, string[]]>([
    ['SUCCESS', SUCCESS, []],
    ['FAILURE', FAILURE, ['a1#2', 'b1#2', 'a2#1', 'b2#1', 'a3#1']],
    ['a throw', new Error('down'), ['a1#2', 'b1#2', 'a2#1', 'b2#1', 'a3#1']],
    ['a pause', ConsumeResult.pause(1000), ['a1#1', 'b1#1', 'a2#1', 'b2#1', 'a3#1']],
    ['a result for each', [SUCCESS, SUCCESS, FAILURE, SUCCESS, SUCCESS], ['a2#2', 'a3#1']],
    ['a pause for one', [SUCCESS, ConsumeResult.pause(10), SUCCESS, FAILURE, SUCCESS], ['b1#1', 'b2#1']],
    ['too few results', [SUCCESS, SUCCESS, SUCCESS, SUCCESS], ['a3#2']],
    ['the first three', ConsumeResult.firstSucceeded(3), ['b2#2', 'a3#2']],
    ['more than it has', ConsumeResult.firstSucceeded(6), ['a1#2', 'b1#2', 'a2#1', 'b2#1', 'a3#1']],
  ])('that ends with %s comes again as it should', async (_, result, again) => {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'a2', 'b2', 'a3');
    const { take } = await h.push({ maxBatchMessages: 10 });
    const [call] = await take();
    // What the listener does to its array must not confuse the broker.
    call!.messages.reverse();
    if (result instanceof Error) call!.reject(result);
    else call!.resolve(result);
    expect(await take()).toEqual([]);
    await h.advance(1000);
    expect(deliveriesOf(await take())).toEqual(again);
  });
});

describe('an early acknowledgement', () => {
  async function running() {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'a2');
    const { take } = await h.push({ maxBatchMessages: 10 });
    const [call] = await take();
    return { h, take, call: call!, ack: call!.context.ack, messages: call!.messages };
  }

  test('stands whatever the result, and leaves the group held', async () => {
    const { h, take, call, ack, messages } = await running();
    await ack([messages[1]!, messages[0]!]);
    await ack([messages[0]!]);
    await h.send('b2');
    expect(await take()).toEqual([]);
    call.resolve(FAILURE);
    await h.advance(1000);
    expect(deliveriesOf(await take())).toEqual(['b2#1', 'a2#2']);
  });

  test('is refused whole unless it is a prefix of each group, of this very call', async () => {
    const { h, call, ack, messages } = await running();
    await expect(ack([messages[1]!, messages[2]!])).rejects.toEqual(withCode('ACK_OUT_OF_ORDER'));
    await expect(ack([{ ...messages[0]! }])).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
    call.resolve(FAILURE);
    await h.quiesce();
    await expect(ack([messages[0]!])).rejects.toEqual(withCode('INVALID_RECEIPT_HANDLE'));
    expect(h.backlog()).toBe(3);
  });

  test('of nothing waits for earlier acknowledgements, and for nothing else', async () => {
    const { h, ack, messages } = await running();
    const disk = holdWrites();
    const sent = h.send('c1');
    await disk.reached;
    await ack([]);

    const acks = [watch(ack([messages[0]!])), watch(ack([]))];
    await new Promise(setImmediate);
    expect(acks.map(({ isDone }) => isDone)).toEqual([false, false]);
    disk.release();
    await Promise.all([sent, ...acks.map(({ promise }) => promise)]);
  });
});

describe('settled', () => {
  test('waits for earlier messages and their listener calls, and not for later ones', async () => {
    const h = await Harness.start();
    await h.broker.settled('g');
    await h.send('a1');
    const settled = watch(h.broker.settled('g'));
    const { take } = await h.push({ maxBatchMessages: 10 });
    const [call] = await take();
    await h.send('b1');
    await call!.context.ack(call!.messages);
    expect(deliveriesOf(await take())).toEqual(['b1#1']);
    expect(settled.isDone).toBe(false);
    call!.resolve(SUCCESS);
    await settled.promise;
    expect(h.backlog()).toBe(1);
  });

  test('ends with its signal, and with the broker', async () => {
    const h = await Harness.start();
    await h.send('a1');
    const controller = new AbortController();
    const [aborted, closed] = [watch(h.broker.settled('g', controller)), watch(h.broker.settled('g'))];
    controller.abort('enough');
    await expect(aborted.promise).rejects.toBe('enough');
    await h.close();
    await expect(closed.promise).rejects.toEqual(withCode('CLOSED'));
  });
});

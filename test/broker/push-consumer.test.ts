import { describe, expect, test } from 'vitest';
import { type ConsumeEnd, ConsumeResult, type Message } from '../../src/broker/index.js';
import { useMemoryLimits } from './support/faults.js';
import { bodiesOf, type Call, deliveriesOf, eventually, Harness, watch, withCode } from './support/harness.js';

describe('order', () => {
  test.each([
    ['FIFO', true, ['a1', 'b1']],
    ['FIFO', false, ['a1', 'a2', 'b1']],
    ['NORMAL', true, ['a1']],
    ['NORMAL', false, ['a1', 'a2', 'b1']],
  ] as const)('in a %s topic with ordered = %s lets %j run at once', async (type, ordered, expected) => {
    const h = await Harness.start({ topic: { type }, group: { ordered } });
    await h.send('a1', 'a2', 'b1');
    const { take } = await h.push();
    expect((await take()).flatMap((call) => call.bodies)).toEqual(expected);
  });

  test('allows 20 groups at once by default, and holds across the consumers of a group', async () => {
    const h = await Harness.start({ topic: { queues: 4 } });
    const letters = [...'abcdefghijklmnopqrstuvwxyz'];
    await h.send(...letters.map((letter) => `${letter}1`), ...letters.map((letter) => `${letter}2`));
    const first = await (await h.push()).take();
    const second = await (await h.push()).take();
    expect(first).toHaveLength(20);
    expect(deliveriesOf([...first, ...second]).sort()).toEqual(letters.map((letter) => `${letter}1#1`));
  });

  test('tells long groups apart that differ only at the end', async () => {
    const h = await Harness.start();
    const message = (body: string) => ({ topic: 't', messageGroup: 'x'.repeat(8000) + body[0], body });
    await h.broker.producer().sendBatch(['a1', 'a2', 'b1'].map(message));
    expect(deliveriesOf(await (await h.push()).take())).toEqual(['a1#1', 'b1#1']);
  });

  test('holds up only the stuck group, with more behind it than are kept in memory', async () => {
    const h = await Harness.start({ group: { maxRetries: Infinity } });
    const producer = h.broker.producer();
    const count = 270_000;
    await producer.sendBatch(Array.from({ length: count }, () => ({ topic: 't', messageGroup: 'a', body: '' })));
    await h.send('b1');
    let isStuck = true;
    let nextOffset = 0;
    const others: string[] = [];
    await h.broker.pushConsumer({
      consumerGroup: 'g',
      subscriptions: { t: '*' },
      maxBatchMessages: 1000,
      batchListener: (messages) =>
        messages.map(({ messageGroup, offset, body }) => {
          if (messageGroup !== 'a') others.push(String(body));
          else if (isStuck) return ConsumeResult.FAILURE;
          else if (offset === nextOffset) nextOffset++;
          return ConsumeResult.SUCCESS;
        }),
    });
    await eventually(() => expect(others).toEqual(['b1']));
    isStuck = false;
    await h.advance(1000);
    await h.broker.settled('g');
    expect(nextOffset).toBe(count);
    expect(h.broker.describeConsumerGroup('g').subscriptions[0]!.stats.acknowledged).toBe(count + 1);
  });
});

describe('a failure', () => {
  const failures: [ConsumeEnd['outcome'], (call: Call, h: Harness) => void][] = [
    ['failure', (call) => call.resolve(ConsumeResult.FAILURE)],
    ['exception', (call) => call.reject(Object.create(null))],
    ['no-result', (call) => call.resolve()],
    ['timeout', (_, h) => h.clock.advance(15 * 60_000 - 40)],
  ];
  test.each(failures)('by %s leads to a retry after a second, and is logged and counted', async (outcome, fail) => {
    const h = await Harness.start();
    const [sent] = await h.send('a1', 'a2');
    const events: unknown[] = [];
    const hooks = {
      beforeConsume: () => events.push('before'),
      afterConsume: (end: ConsumeEnd) => events.push([end.outcome, end.durationMs]),
    };
    const { take } = await h.push({ name: 'worker', hooks });
    const [call] = await take();
    h.clock.advance(40);
    fail(call!, h);
    await h.advance(999);
    expect(await take()).toEqual([]);
    expect(call!.context.signal.aborted).toBe(outcome === 'timeout');
    await h.advance(1);

    const [retry] = await take();
    const durationMs = outcome === 'timeout' ? 15 * 60_000 : 40;
    expect(retry!.messages).toMatchObject([{ messageId: sent!.messageId, deliveryAttempt: 2 }]);
    expect(events).toEqual(['before', [outcome, durationMs], 'before']);
    expect(h.logs).toMatchObject([
      {
        level: 'warn',
        fields: { messageId: sent!.messageId, messageGroup: 'a', consumer: 'worker', attempt: 1, maxAttempts: 17 },
      },
    ]);
    const { stats } = h.broker.describeConsumerGroup('g').subscriptions[0]!;
    expect(stats).toMatchObject({ delivered: 2, failed: 1, calls: { [outcome]: 1 }, maxDurationMs: durationMs });
  });

  test('in a concurrent group waits from 10 s to 2 h, and after 17 deliveries makes a dead letter', async () => {
    const h = await Harness.start({ group: { ordered: false } });
    await h.send('a1');
    const times: number[] = [];
    const listener = () => (times.push(h.clock.now()), ConsumeResult.FAILURE);
    await h.push({ listener });
    const pauses = [10, 30, ...[1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 20, 30, 60, 120].map((minutes) => minutes * 60)];
    for (const seconds of pauses) {
      await h.advance(seconds * 1000 - 1);
      await h.advance(1);
    }
    await h.broker.settled('g');
    expect(times.slice(1).map((time, index) => (time - times[index]!) / 1000)).toEqual(pauses);
    expect(h.broker.describeConsumerGroup('g').deadLetters).toBe(1);
  });

  test('keeps its attempts and its pause across a restart', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'a2');
    for (const call of await (await h.push()).take()) call.resolve(call.bodies[0] === 'a1' ? 'FAILURE' : 'SUCCESS');
    await h.advance(400);
    await h.reopen();
    const { take } = await h.push();
    await h.advance(599);
    expect(await take()).toEqual([]);
    await h.advance(1);
    expect(deliveriesOf(await take())).toEqual(['a1#2']);
  });

  test.each([1, 3])(
    'that never ends, with no pause, leaves time for other groups (batches of %i)',
    async (maxBatchMessages) => {
      const h = await Harness.start({ group: { maxRetries: Infinity, retryDelayMs: 0 } });
      await h.send('a1', 'a2', 'a3', 'b1', 'b2', 'b3', 'c1', 'c2', 'c3', 'c4');
      const { take } = await h.push({ concurrency: 1, maxBatchMessages });
      const seen: string[] = [];
      for (let round = 0; round < 12; round++) {
        const [call] = await take();
        seen.push(...call!.bodies);
        call!.resolve(call!.bodies.map((body) => (body.startsWith('c') ? 'SUCCESS' : 'FAILURE')));
      }
      expect(seen.filter((body) => body.startsWith('c'))).toEqual(['c1', 'c2', 'c3', 'c4']);
      expect(seen.slice(-6)).toEqual(expect.arrayContaining(['a1', 'b1']));
    },
  );

  test('in very many groups at once stops the reading, until one of them succeeds', async () => {
    const h = await Harness.start();
    useMemoryLimits({ maxWaitingGroups: 2 });
    await h.send('a1', 'b1', 'c1');
    const { take } = await h.push({ concurrency: 1 });
    for (let failures = 0; failures < 2; failures++) (await take())[0]!.resolve('FAILURE');
    expect(await take()).toEqual([]);
    await h.advance(1000);
    (await take())[0]!.resolve('SUCCESS');
    expect(deliveriesOf(await take())).toEqual(['c1#1']);
  });

  test('is not what a pause is', async () => {
    const h = await Harness.start({ group: { maxRetries: 0 } });
    await h.send('a1', 'a2');
    const { take } = await h.push();
    (await take())[0]!.resolve(ConsumeResult.pause(5000));
    await h.send('b1');
    await h.advance(4999);
    expect(deliveriesOf(await take())).toEqual(['b1#1']);
    await h.advance(1);
    expect(deliveriesOf(await take())).toEqual(['a1#1']);
  });

  test('of a hook changes nothing', async () => {
    const h = await Harness.start();
    await h.send('a1');
    const hooks = { beforeConsume: () => JSON.parse('{'), afterConsume: () => Promise.reject(new Error('late')) };
    await h.push({ hooks, listener: () => 'SUCCESS' });
    await h.broker.settled('g');
    expect(h.logs.map(({ message }) => message)).toEqual(['A consume hook threw', 'A consume hook threw']);
  });
});

describe('a dead letter', () => {
  async function withDeadLetter(group = 'g') {
    const h = await Harness.start();
    await h.broker.createConsumerGroup(group, { ordered: true, maxRetries: 1, retryDelayMs: 0 });
    const fields = { topic: 't', messageGroup: 'a', tag: 'x', keys: ['k'], properties: { mine: '1' } };
    const { messageId } = await h.broker.producer().send({ ...fields, body: 'a1' });
    await h.send('a2');
    const seen: Message[] = [];
    const listener = (message: Message) => {
      seen.push({ ...message, body: Buffer.from(message.body) });
      if (message.body.fill(0) && message.offset === 0) throw new Error('no such account');
      return ConsumeResult.SUCCESS;
    };
    await h.push({ consumerGroup: group, listener });
    await h.broker.settled(group);
    return { h, messageId, seen };
  }

  test('keeps its body, names its origin, and lets its group move on', async () => {
    const group = 'g'.repeat(127);
    const { h, messageId, seen } = await withDeadLetter(group);
    expect(deliveriesOf([{ messages: seen }])).toEqual(['a1#1', 'a1#2', 'a2#1']);
    expect(h.logs.map(({ level }) => level)).toEqual(['warn', 'error']);
    await h.reopen();
    const origin = { originTopic: 't', originMessageId: messageId, originMessageGroup: 'a', deliveryAttempts: '2' };
    expect(await h.drain('g', { [`%DLQ%${group}`]: '*' })).toMatchObject([
      {
        body: Buffer.from('a1'),
        tag: 'x',
        keys: ['k'],
        properties: { mine: '1', ...origin, lastError: 'no such account' },
      },
    ]);
  });

  test('is redelivered once, at the end of its group, and to its own consumer group only', async () => {
    const { h, seen } = await withDeadLetter();
    await h.broker.createConsumerGroup('other');
    expect(await Promise.all([h.broker.redeliverDeadLetters('g'), h.broker.redeliverDeadLetters('g')])).toEqual([1, 0]);
    await h.broker.settled('g');
    expect(seen.slice(3)).toMatchObject([{ body: Buffer.from('a1'), messageGroup: 'a', tag: 'x', deliveryAttempt: 1 }]);
    expect(bodiesOf(await h.drain('other'))).toEqual(['a1', 'a2']);
    await h.reopen();
    expect(h.broker.describeConsumerGroup('g').deadLetters).toBe(0);
  });
});

describe('closing a consumer', () => {
  test('waits for its listeners, counts their success, and starts nothing more', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1', 'a2');
    const { consumer, take } = await h.push();
    const [a, b] = await take();
    const closing = watch(consumer.close());
    expect(a!.context.signal.aborted).toBe(true);
    a!.resolve('SUCCESS');
    expect(await take()).toEqual([]);
    expect(closing.isDone).toBe(false);
    b!.reject(b!.context.signal.reason);
    await closing.promise;
    expect(deliveriesOf([{ messages: await h.drain() }])).toEqual(['b1#1', 'a2#1']);
  });

  test('hands what is still running after the wait to another, with no attempt charged', async () => {
    const h = await Harness.start();
    await h.send('a1', 'a2');
    const first = await h.push({ closeTimeoutMs: 500 });
    const [stuck] = await first.take();
    const second = await h.push();
    const closing = first.consumer.close();
    await h.advance(499);
    expect(await second.take()).toEqual([]);
    await h.advance(1);
    await closing;
    stuck!.resolve('SUCCESS');
    expect(deliveriesOf(await second.take())).toEqual(['a1#1']);
    expect(h.backlog()).toBe(2);
    expect(h.logs).toMatchObject([{ level: 'warn', message: expect.stringContaining('dropped') }]);
  });

  test('with the broker lets a running listener still send', async () => {
    const h = await Harness.start();
    await h.send('a1');
    const [call] = await (await h.push()).take();
    const closing = h.broker.close();
    await h.send('b1');
    await expect(h.simple()).rejects.toEqual(withCode('CLOSED'));
    call!.resolve('SUCCESS');
    await closing;
    expect(h.clock.pendingTimers).toBe(0);
    await h.reopen();
    expect(bodiesOf(await h.drain())).toEqual(['b1']);
  });
});

test('a consumer needs exactly one listener and sound options', async () => {
  const h = await Harness.start();
  const wrong = [
    { listener: undefined },
    { batchListener: () => 'SUCCESS' as const },
    { concurrency: 0 },
    { subscriptions: {} },
  ];
  for (const options of wrong) await expect(h.push(options)).rejects.toEqual(withCode('INVALID_ARGUMENT'));
});

import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import type { OutgoingMessage } from '../../src/broker/index.js';
import { bodiesOf, Harness, withCode } from './support/harness.js';

describe('a send', () => {
  test('arrives with all of its fields, also after reopening', async () => {
    const h = await Harness.start();
    const fields = {
      topic: 't',
      messageGroup: 'Ünï\u0000\n😀',
      tag: 'buy',
      keys: ['k1', 'k2'],
      properties: { a: 'ä' },
    };
    const receipt = await h.broker.producer().send({ ...fields, body: 'grüß' });
    await h.reopen();
    expect(await h.drain()).toEqual([
      {
        ...fields,
        ...receipt,
        body: Buffer.from('grüß'),
        storedAt: h.clock.now(),
        deliveryAttempt: 1,
        receiptHandle: expect.any(String),
      },
    ]);
  });

  test('keeps bodies of every size around the limits of a block', async () => {
    const h = await Harness.start({ topic: { maxBodyBytes: Infinity } });
    const sizes = [0, 1, 10_922, 10_923, 32_767, 32_768, 32_769, 65_472, 65_473, 130_944, 9_000_000, 2];
    const bodies = sizes.flatMap((size) => [randomBytes(size), 'x'.repeat(size), '€'.repeat(Math.ceil(size / 3))]);
    await h.broker.producer().sendBatch(bodies.map((body) => ({ topic: 't', messageGroup: 'a', body })));
    await h.reopen();
    const received = await h.drain();
    expect(received.map(({ body }, index) => body.equals(Buffer.from(bodies[index]!)))).toEqual(bodies.map(() => true));
  });

  test('is not changed by what the sender or a consumer does to the bytes afterwards', async () => {
    const h = await Harness.start();
    const bodies = [Buffer.alloc(4, 'a'), Buffer.alloc(50_000, 'b')];
    const sent = h.broker.producer().sendBatch(bodies.map((body) => ({ topic: 't', messageGroup: 'a', body })));
    for (const body of bodies) body.fill('x');
    await sent;
    for (const { body } of await h.drain()) body.fill('y');
    await h.broker.resetConsumerGroup('g', { to: 'earliest' });
    expect(bodiesOf(await h.drain())).toEqual(['aaaa', 'b'.repeat(50_000)]);
  });

  test('is stored in the order of the calls, awaited or not', async () => {
    const h = await Harness.start();
    const producer = h.broker.producer();
    const message = (n: number) => ({ topic: 't', messageGroup: 'a', body: String(n) });
    for (let n = 0; n < 3000; n += 3) {
      void producer.send(message(n));
      void producer.sendBatch([message(n + 1), message(n + 2)]);
      if (n % 300 === 0) await new Promise(setImmediate);
    }
    await producer.close();
    expect(bodiesOf(await h.drain())).toEqual(Array.from({ length: 3000 }, (_, n) => String(n)));
    await expect(producer.send(message(0))).rejects.toEqual(withCode('CLOSED'));
  });

  test('of a group always goes to one queue, and without a group to each in turn', async () => {
    const h = await Harness.start({ topic: { queues: 4 } });
    const groups = [...'abcdefgh'];
    // These numbers are part of the stored format: with others, a group would overtake itself after an upgrade.
    expect((await h.send(...groups)).map(({ queue }) => queue)).toEqual([0, 1, 2, 3, 0, 1, 2, 3]);

    await h.broker.createTopic('plain', { queues: 3 });
    const { receipts } = await h.broker.producer().sendBatch(groups.map((body) => ({ topic: 'plain', body })));
    expect(receipts.map(({ queue }) => queue)).toEqual([0, 1, 2, 0, 1, 2, 0, 1]);
    expect(new Set(receipts.map(({ messageId }) => messageId)).size).toBe(8);
  });

  const fifo = { topic: 't', messageGroup: 'a', body: '' };
  test.each([
    ['an unknown topic', { ...fifo, topic: 'nope' }, 'TOPIC_NOT_FOUND'],
    ['no topic', { body: '' }, 'TOPIC_NOT_FOUND'],
    ['no group in a FIFO topic', { topic: 't', body: '' }, 'MESSAGE_GROUP_REQUIRED'],
    ['an empty group', { ...fifo, messageGroup: '' }, 'MESSAGE_GROUP_REQUIRED'],
    ['a group in a normal topic', { ...fifo, topic: 'plain' }, 'MESSAGE_GROUP_NOT_ALLOWED'],
    ['a group that is a number', { ...fifo, messageGroup: 7 }, 'INVALID_ARGUMENT'],
    ['a huge group', { ...fifo, messageGroup: '€'.repeat(11_000) }, 'INVALID_ARGUMENT'],
    ['too many bytes', { ...fifo, body: Buffer.alloc(4 * 1024 * 1024 + 1) }, 'BODY_TOO_LARGE'],
    ['a text with too many bytes', { ...fifo, body: '€'.repeat(1_400_000) }, 'BODY_TOO_LARGE'],
    ['an object as its body', { ...fifo, body: {} }, 'INVALID_ARGUMENT'],
    ['a tag that no filter can name', { ...fifo, tag: 'a||b' }, 'INVALID_ARGUMENT'],
    ['keys that are a string', { ...fifo, keys: 'k' }, 'INVALID_ARGUMENT'],
    ['a property that is a number', { ...fifo, properties: { n: 1 } }, 'INVALID_ARGUMENT'],
    ['huge properties', { ...fifo, properties: { n: 'x'.repeat(70_000) } }, 'INVALID_ARGUMENT'],
    ['null for a message', null, 'INVALID_ARGUMENT'],
  ] as const)('with %s is refused, and its whole batch with it', async (_, message, code) => {
    const h = await Harness.start();
    await h.broker.createTopic('plain');
    const sent = h.broker.producer().sendBatch([fifo, message as OutgoingMessage], { state: { k: 'v' } });
    await expect(sent).rejects.toEqual(withCode(code));
    await h.send('a1');
    expect(bodiesOf(await h.drain())).toEqual(['a1']);
    expect(h.broker.readState('k')).toBeUndefined();
  });

  test('that is still queued when the broker closes is stored', async () => {
    const h = await Harness.start();
    const producer = h.broker.producer();
    const sent = Array.from({ length: 12 }, () => producer.send({ ...fifo, body: Buffer.alloc(3_000_000) }));
    await h.reopen();
    expect((await Promise.all(sent)).map(({ offset }) => offset)).toEqual([...sent.keys()]);
    expect(h.backlog()).toBe(12);
    await expect(producer.send(fifo)).rejects.toEqual(withCode('CLOSED'));
  });
});

describe('state', () => {
  test('commits with the messages of several topics, or with none', async () => {
    const h = await Harness.start();
    await h.broker.createTopic('plain');
    const producer = h.broker.producer();
    const longKey = `schema/${'é'.repeat(500)}`;
    const large = 'v'.repeat(3_000_000);
    const messages = [
      { topic: 't', messageGroup: 'a', body: '1' },
      { topic: 'plain', body: '2' },
    ];
    const sent = producer.sendBatch(messages, {
      state: { position: '1', 'schema/a': '', 'schema/b': 'b', schemb: 'x' },
    });
    expect(h.broker.readState('position')).toBeUndefined();
    await sent;
    expect(h.broker.readState('position')).toBe('1');

    await producer.sendBatch([], { state: { position: '2', 'schema/b': null, [longKey]: large, absent: null } });
    await h.reopen();
    expect(h.broker.readState('position')).toBe('2');
    expect([...h.broker.listState('schema/')]).toEqual([
      ['schema/a', ''],
      [longKey, large],
    ]);
    expect([...h.broker.listState('')]).toHaveLength(4);
    expect(h.broker.describeTopic('plain').messages).toBe(1);
  });

  test('takes the last of several values in one commit', async () => {
    const h = await Harness.start();
    const producer = h.broker.producer();
    await Promise.all(['1', null, '3'].map((k) => producer.sendBatch([], { state: { k } })));
    expect(h.broker.readState('k')).toBe('3');
  });

  test('with too long a key is refused', async () => {
    const h = await Harness.start();
    const sent = h.broker.producer().sendBatch([], { state: { ['k'.repeat(2000)]: '' } });
    await expect(sent).rejects.toEqual(withCode('INVALID_ARGUMENT'));
  });
});

import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Broker } from '../../src/broker/index.js';
import { startChild } from './support/child.js';
import { failWrites, holdWrites } from './support/faults.js';
import { bodiesOf, deliveriesOf, eventually, Harness, scratchDir, withCode } from './support/harness.js';

describe('a write error', () => {
  test('from a real limit on the size of files fails the sends, and damages nothing', async () => {
    const dir = scratchDir();
    // Two to four megabytes: shells differ in the size of a block.
    const child = startChild('fill-disk', [dir], 'ulimit -f 4000');
    expect(await child.ended, child.errors()).toBe(0);
    const failure = { code: 'WRITE_FAILED', problem: expect.stringMatching(/too large|Input\/output error/) };
    expect(JSON.parse(child.lines[0]!)).toEqual([failure, failure, failure, failure]);

    const broker = await Broker.open({ dir });
    onTestFinished(() => broker.close());
    const consumer = await broker.simpleConsumer({ consumerGroup: 'g', subscriptions: { t: '*' } });
    const messages = await consumer.receive(10, 1000);
    expect(messages.map(({ offset, body }) => [offset, body.length, body.at(-1)])).toEqual([
      [0, 100_000, 0],
      [1, 100_000, 5],
    ]);
    expect(broker.readState('last')).toBe('5');
  });

  test("fails what its producer had queued behind it, and not another's", async () => {
    const h = await Harness.start();
    const [producer, other] = [h.broker.producer(), h.broker.producer()];
    const message = (body: string) => ({ topic: 't', messageGroup: 'a', body });
    const disk = holdWrites();
    const failing = producer.send(message('1'), { state: { k: '1' } });
    await disk.reached;
    const sends = Promise.allSettled([failing, producer.send(message('2')), other.send(message('other'))]);
    disk.fail();
    const failure = { reason: withCode('WRITE_FAILED') };
    expect(await sends).toMatchObject([failure, failure, { value: { offset: 0 } }]);
    await producer.send(message('3'));
    expect(h.broker.readState('k')).toBeUndefined();
    expect(bodiesOf(await h.drain())).toEqual(['other', '3']);
  });

  test('leaves acknowledgements and attempts to be written when the disk is back', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1');
    const consumer = await h.simple();
    const [a1] = await consumer.receive(2, 10);
    const repair = failWrites();
    const acked = consumer.ack(a1!);
    h.clock.advance(10);
    await expect(acked).rejects.toEqual(withCode('WRITE_FAILED'));
    repair();
    await h.reopen();
    expect(deliveriesOf([{ messages: await h.drain() }])).toEqual(['b1#2']);
    expect(h.logs.map(({ level }) => level)).toEqual(['warn', 'error', 'info']);
  });

  test('keeps a message whose dead letter cannot be stored', async () => {
    const h = await Harness.start({ group: { maxRetries: 0 } });
    await h.broker.createTopic('%DLQ%g');
    await h.send('a1', 'a2');
    const { take } = await h.push();
    const [call] = await take();
    const disk = holdWrites();
    call!.resolve('FAILURE');
    await disk.reached;
    disk.fail();
    await h.quiesce();
    await h.reopen();
    await h.advance(1000);
    expect(deliveriesOf([{ messages: await h.drain() }])).toEqual(['a1#2', 'a2#1']);
  });

  test('changes no topic or group, and does not hold up the close', async () => {
    const h = await Harness.start();
    await h.send('a1', 'b1');
    const consumer = await h.simple();
    const [a1] = await consumer.receive(1, 1000);
    const repair = failWrites();
    const changes = [h.broker.createTopic('x'), h.broker.resetConsumerGroup('g', { to: 'latest' }), consumer.ack(a1!)];
    expect(await Promise.allSettled(changes)).toMatchObject(changes.map(() => ({ reason: withCode('WRITE_FAILED') })));
    expect([h.broker.listTopics(), h.backlog()]).toEqual([['t'], 1]);
    await h.close();
    repair();
    await h.reopen();
    expect(bodiesOf(await h.drain())).toEqual(['a1', 'b1']);
  });
});

test.each([100, 100_000])(
  'a changed byte in a stored body of %i bytes stops the broker, for all to see',
  async (size) => {
    const h = await Harness.start();
    await h.send('a-marker'.padEnd(size, '.'));
    await h.close();
    const file = join(h.dir, 'store.mdb');
    const bytes = readFileSync(file);
    bytes[bytes.indexOf('marker')]! ^= 1;
    writeFileSync(file, bytes);

    await h.reopen();
    const settled = expect(h.broker.settled('g')).rejects.toEqual(withCode('STORE_DAMAGED'));
    const received: unknown[] = [];
    await h.push({ listener: (message) => (received.push(message), 'SUCCESS') });
    expect(await h.broker.failed).toEqual(withCode('STORE_DAMAGED'));
    await settled;
    await expect(h.send('b1')).rejects.toEqual(withCode('STORE_DAMAGED'));
    await eventually(() => expect(h.logs).toMatchObject([{ level: 'error' }]));
    expect(received).toEqual([]);
  },
);

import { join } from 'node:path';
import { expect, test } from 'vitest';
import type { Consumer } from '../../src/transport/transport.js';
import { EmbeddedTransport } from '../../src/transport/embedded-transport.js';
import { Broker } from '../../src/broker/index.js';
import { channelPatterns } from '../../src/runtime/index-records.js';
import { TaskGroup } from '../../src/support/task-group.js';
import { eventually } from '../helpers/eventually.js';
import { scratchFolder } from '../helpers/rowtide.js';
import { transportContract, recordsOf } from './contract.js';

const { dir } = scratchFolder();

transportContract((route) => async () => {
  const broker = await Broker.open({ dir: join(dir, route) });
  const transport = new EmbeddedTransport(broker, channelPatterns, console);
  return { transport, consume: (...args) => transport.consume(...args), close: () => broker.close() };
});

test('consumers that are stuck share a bounded number of bytes, and each still gets its batches', async () => {
  const broker = await Broker.open({ dir: join(dir, 'stuck') });
  const transport = new EmbeddedTransport(broker, channelPatterns, console);
  const channels = Array.from({ length: 6 }, (_, at) => ({ topic: `t${at}`, consumerGroup: `g${at}` }));
  await transport.open(channels);
  const records = recordsOf(Array.from({ length: 1_700 }, (_, at) => `${at}=${'x'.repeat(10_000)}`));
  for (const { topic } of channels) await transport.sender().send(new Map([[topic, records]]), {});

  const tasks = new TaskGroup();
  const held: number[] = [];
  const listener: Consumer['listener'] = async (incoming) => {
    held.push(incoming.records.byteLength);
    await tasks.stopping();
    return 'SUCCESS';
  };
  const consumer = { concurrency: 4, maxBatchMessages: 20_000, maxBatchBytes: 4 << 20, listener };
  for (const channel of channels) tasks.run((signal) => transport.consume(channel, consumer, signal));
  await eventually(() => expect(held).toHaveLength(24), { intervalMs: 20 });
  tasks.stop();
  await tasks.ended();
  await broker.close();
  expect(held[0]).toBeGreaterThan(4_000_000);
  expect(held.reduce((sum, bytes) => sum + bytes)).toBeLessThan(27 << 20);
});

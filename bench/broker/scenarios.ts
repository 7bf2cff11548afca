import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Broker, ConsumeResult, type Message, type OutgoingMessage } from '../../src/broker/index.js';

export interface Figure {
  what: string;
  result: string;
  target?: string;
}

const million = 1_000_000;
const groups = 10_000;
const batchSize = 2000;
const body = 'x'.repeat(400);
const consumer = { consumerGroup: 'g', subscriptions: { t: '*' } };
const silent = { debug() {}, info() {}, warn() {}, error() {} };

const messageOf = (messageGroup: string): OutgoingMessage => ({ topic: 't', messageGroup, body });
const spreadGroup = (n: number): string => `group-${n % groups}`;

async function open(dir: string, queues: number): Promise<Broker> {
  const broker = await Broker.open({ dir, logger: silent });
  await broker.createTopic('t', { type: 'FIFO', queues, keepUnconsumed: true });
  await broker.createConsumerGroup('g', {
    ordered: true,
    maxRetries: Infinity,
    retryDelayMs: 3_600_000,
    topics: ['t'],
  });
  return broker;
}

/** Packs each batch while the one before it is being written. */
async function fill(broker: Broker, count: number, groupOf: (n: number) => string): Promise<void> {
  const producer = broker.producer();
  let previous: Promise<unknown> | undefined;
  for (let sent = 0; sent < count; sent += batchSize) {
    const batch: OutgoingMessage[] = [];
    for (let n = sent; n < Math.min(sent + batchSize, count); n++) batch.push(messageOf(groupOf(n)));
    const sending = producer.sendBatch(batch, { state: { sent: String(sent) } });
    await previous;
    previous = sending;
    await new Promise(setImmediate);
  }
  await previous;
}

/** The CPU time is that of all threads. On a busy machine it says more than the rate. */
async function rateOf(count: number, work: () => Promise<unknown>): Promise<string> {
  const [startedAt, cpuBefore] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(cpuBefore);
  const perSecond = Math.round(count / (performance.now() - startedAt)) * 1000;
  return `${perSecond.toLocaleString('en')} a second, ${((user + system) / count).toFixed(1)} µs of CPU each`;
}

function orderChecker(): { check: (message: Message) => void; count: () => number } {
  const lastOffsets = new Map<string | undefined, number>();
  let count = 0;
  const check = ({ messageGroup, offset }: Message): void => {
    if (offset <= (lastOffsets.get(messageGroup) ?? -1)) process.abort();
    lastOffsets.set(messageGroup, offset);
    count++;
  };
  return { check, count: () => count };
}

/** Consumes until all that can flow has, and returns the largest heap seen on the way. */
async function consumeBesideStuck(
  broker: Broker,
  flowing: number,
  isStuck: (group: string) => boolean,
): Promise<string> {
  let peakBytes = 0;
  const sample = (): number => (peakBytes = Math.max(peakBytes, process.memoryUsage().heapUsed));
  const sampler = setInterval(sample, 20);
  let left = flowing;
  await new Promise<void>((resolve, reject) => {
    const listener = ({ messageGroup }: Message): ConsumeResult => {
      if (isStuck(messageGroup!)) return ConsumeResult.FAILURE;
      if (--left === 0) resolve();
      return ConsumeResult.SUCCESS;
    };
    broker.pushConsumer({ ...consumer, listener }).catch(reject);
  });
  clearInterval(sampler);
  return `${Math.round(sample() / 1e6)} MB of heap at most`;
}

async function singleSends(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 8);
  const producer = broker.producer();
  const count = million / 2;
  let next = 0;
  const sendInTurn = async (): Promise<void> => {
    while (next < count) await producer.send(messageOf(spreadGroup(next++)));
  };
  const result = await rateOf(count, () => Promise.all(Array.from({ length: 5000 }, sendInTurn)));
  await broker.close();
  return [{ what: 'Durable `send` calls, 5,000 at a time', result, target: '200,000 a second' }];
}

async function batches(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 1);
  const sends = await rateOf(million, () => fill(broker, million, spreadGroup));
  const { check, count } = orderChecker();
  const batchListener = (messages: Message[]): ConsumeResult => (messages.forEach(check), ConsumeResult.SUCCESS);
  const deliveries = await rateOf(million, async () => {
    await broker.pushConsumer({ ...consumer, batchListener, concurrency: 2, maxBatchMessages: batchSize });
    await broker.settled('g');
  });
  assert.equal(count(), million);
  await broker.close();
  return [
    { what: 'Durable sends in batches of 2,000', result: sends, target: '200,000 a second' },
    { what: 'Ordered deliveries in batches of 2,000', result: deliveries },
  ];
}

async function singleDeliveries(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 8);
  await fill(broker, million, spreadGroup);
  const { check, count } = orderChecker();
  const listener = (message: Message): Promise<ConsumeResult> => (
    check(message),
    Promise.resolve(ConsumeResult.SUCCESS)
  );
  const result = await rateOf(million, async () => {
    await broker.pushConsumer({ ...consumer, listener });
    await broker.settled('g');
  });
  assert.equal(count(), million);
  await broker.close();
  return [{ what: 'Ordered deliveries one by one, over 10,000 groups', result, target: '150,000 a second' }];
}

async function latency(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 1);
  const producer = broker.producer();
  const times: number[] = [];
  let sentAt = 0;
  const listener = (): ConsumeResult => (times.push(performance.now() - sentAt), ConsumeResult.SUCCESS);
  await broker.pushConsumer({ ...consumer, listener });
  for (let round = 0; round < 500; round++) {
    sentAt = performance.now();
    await producer.send(messageOf('a'));
    await broker.settled('g');
  }
  await broker.close();
  const at = (share: number): string => times.sort((a, b) => a - b)[Math.floor(share * times.length)]!.toFixed(1);
  return [{ what: 'From `send` to the listener, when idle', result: `median ${at(0.5)} ms, p99 ${at(0.99)} ms` }];
}

async function millionGroups(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 8);
  await fill(broker, million, (n) => `group-${n}`);
  const result = await consumeBesideStuck(broker, 0.9 * million, (group) => group.endsWith('0'));
  await broker.close();
  return [{ what: 'A million groups, a tenth of them stuck', result, target: '256 MB' }];
}

async function stuckGroup(dir: string): Promise<Figure[]> {
  const broker = await open(dir, 1);
  await fill(broker, 1.25 * million, (n) => (n % 5 === 4 ? spreadGroup(n) : 'stuck'));
  const result = await consumeBesideStuck(broker, 0.25 * million, (group) => group === 'stuck');
  await broker.close();
  return [{ what: 'A million messages behind one stuck group, others flowing', result, target: '256 MB' }];
}

async function reopening(dir: string): Promise<Figure[]> {
  const timeWith = async (kept: number): Promise<string> => {
    const folder = join(dir, String(kept));
    const before = await open(folder, 1);
    await fill(before, kept, (n) => (n === 0 ? 'stuck' : spreadGroup(n)));
    await consumeBesideStuck(before, kept - 1, (group) => group === 'stuck');
    await before.producer().send(messageOf('stuck'));
    await before.close();

    const startedAt = performance.now();
    const broker = await open(folder, 1);
    await broker.producer().send(messageOf('new'));
    await consumeBesideStuck(broker, 1, (group) => group === 'stuck');
    const elapsedMs = performance.now() - startedAt;
    await broker.close();
    return `${elapsedMs.toFixed(0)} ms with ${kept.toLocaleString('en')} kept`;
  };
  const result = `${await timeWith(10_000)}, ${await timeWith(million)}`;
  return [{ what: 'Reopening up to a first delivery, the oldest message stuck', result, target: 'the same' }];
}

export const scenarios: Record<string, (dir: string) => Promise<Figure[]>> = {
  sends: singleSends,
  batches,
  deliveries: singleDeliveries,
  latency,
  groups: millionGroups,
  stuck: stuckGroup,
  reopening,
};

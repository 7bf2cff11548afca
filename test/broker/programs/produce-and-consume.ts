// Sends numbered messages and consumes them until it is killed, and says at once what has happened.
import { appendFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Broker, type Message } from '../../../src/broker/index.js';

const [dir, journal] = process.argv.slice(2) as [string, string];
const note = (line: string): void => appendFileSync(journal, `${line}\n`);
const silent = { debug() {}, info() {}, warn() {}, error() {} };
const groups = 7;
const batchSize = 5;

const broker = await Broker.open({ dir, logger: silent });
await broker.createTopic('t', { type: 'FIFO', queues: 2 });
await broker.createConsumerGroup('g', { ordered: true, maxRetries: 2, retryDelayMs: 1 });
note('opened');

await broker.pushConsumer({
  consumerGroup: 'g',
  subscriptions: { t: '*' },
  concurrency: 3,
  maxBatchMessages: 2,
  batchListener: async (messages, { ack }) => {
    const done: Message[] = [];
    const failedGroups = new Set<string | undefined>();
    for (const message of messages) {
      if (failedGroups.has(message.messageGroup)) continue;
      const n = Number(String(message.body));
      note(`got ${n}`);
      if (n % 41 === 0 || (n % 13 === 0 && message.deliveryAttempt === 1)) failedGroups.add(message.messageGroup);
      else done.push(message);
    }
    if (messages[0]!.offset % 3 === 0) await ack(done).then(() => done.forEach(({ body }) => note(`acked ${body}`)));
    else await nextTurn();
    return messages.map((message) => (done.includes(message) ? 'SUCCESS' : 'FAILURE'));
  },
});

const producer = broker.producer();
const sending: Promise<void>[] = [];
for (let next = Number(broker.readState('next') ?? 0), rounds = 0; ; next += batchSize, rounds++) {
  const numbers = Array.from({ length: batchSize }, (_, index) => next + index);
  const messages = numbers.map((n) => ({ topic: 't', messageGroup: `g${n % groups}`, body: String(n) }));
  const state = { next: String(next + batchSize) };
  sending.push(producer.sendBatch(messages, { state }).then(() => note(`sent ${numbers.at(-1)}`)));
  if (sending.length > 1) await sending.shift();
  if (rounds === 30) console.log('busy');
}

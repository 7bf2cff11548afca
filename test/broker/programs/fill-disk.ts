// Sends until the store cannot grow, and reports what the broker says and still does.
import { Broker, type BrokerError } from '../../../src/broker/index.js';

const broker = await Broker.open({ dir: process.argv[2]! });
await broker.createTopic('t', { type: 'FIFO', queues: 1 });
await broker.createConsumerGroup('g', { ordered: true });
const producer = broker.producer();
const send = (n: number, bytes: number): Promise<unknown> =>
  producer.send({ topic: 't', messageGroup: 'a', body: Buffer.alloc(bytes, n) }, { state: { last: String(n) } });

await send(0, 100_000);
const results = await Promise.allSettled([send(1, 4_000_000), send(2, 4_000_000), send(3, 4_000_000), send(4, 1)]);
await send(5, 100_000);
const errors = results.map((result) => result.status === 'rejected' && (result.reason as BrokerError));
console.log(JSON.stringify(errors.map((error) => error && { code: error.code, problem: error.problem })));
await broker.close();

// Matches the orders in a folder, and takes a SIGKILL at a named point of its nth commit.
import { Broker } from 'rowtide/broker';
import { matchOrders } from '../../../examples/matching-engine/matcher.js';

const [dir, point, nth] = process.argv.slice(2);
const die = () => process.kill(process.pid, 'SIGKILL');

const broker = await Broker.open({ dir: dir! });
const producer = broker.producer();
const sendBatch = producer.sendBatch.bind(producer);
let commits = 0;

broker.producer = () => producer;
producer.sendBatch = async (messages, options) => {
  const isDoomed = messages.some(({ topic }) => topic === 'trades') && ++commits === Number(nth);
  if (isDoomed && point === 'before') die();
  const committing = sendBatch(messages, options);
  if (isDoomed && point === 'during') setImmediate(() => setImmediate(die));
  const receipt = await committing;
  if (isDoomed && point === 'after') die();
  return receipt;
};

await matchOrders(broker, async () => {});
await broker.close();

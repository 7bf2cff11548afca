import type { Broker, Message, Producer } from 'rowtide/broker';
import { expect, test, vi } from 'vitest';
import { loadBook } from '../../../examples/matching-engine/book-store.js';
import { matcherGroup, readResults, submit, topics } from '../../../examples/matching-engine/exchange.js';
import { matchOrders } from '../../../examples/matching-engine/matcher.js';
import { FakeClock } from '../../broker/support/fake-clock.js';
import { eventually } from '../../helpers/eventually.js';
import { describeTrades, noCheck, openExchange, ticketsOf } from './support.js';

const race = ticketsOf('s B1 limit sell 10 100', 'first B2 limit buy 6 100', 'second B3 limit buy 6 100');
const fairTrades = ['first buys 6 @ 100 from s', 'second buys 4 @ 100 from s'];

const tradesIn = async (broker: Broker) => describeTrades((await readResults(broker)).trades.get('ACME'));
const idOf = (message: Message): string | undefined => message.keys[0];
const soon = (check: () => unknown) => eventually(check, { intervalMs: 2, timeoutMs: 20_000 });

/** Runs each commit of the next producer through `around`, which gets its number, from 1. */
function interceptCommits(broker: Broker, around: (nth: number, commit: () => Promise<unknown>) => Promise<unknown>) {
  const producer = broker.producer();
  const sendBatch = producer.sendBatch.bind(producer);
  let commits = 0;
  producer.sendBatch = ((...args) => around(++commits, () => sendBatch(...args))) as Producer['sendBatch'];
  vi.spyOn(broker, 'producer').mockReturnValueOnce(producer);
}

async function exchangeWithQuickRetries(): Promise<Broker> {
  const broker = await openExchange();
  await broker.createConsumerGroup(matcherGroup, { retryDelayMs: 1 });
  return broker;
}

test('a malformed order is set aside with its reason, and the book goes on', async () => {
  const broker = await openExchange();
  const [sell, bad, buy] = ticketsOf('s B1 limit sell 5 100', 'x B2 limit buy 5 100.5', 'b B3 limit buy 5 100');
  await broker.producer().send({ topic: topics.orders, messageGroup: 'ACME', body: Buffer.from([0xff, 0]) });
  await broker.producer().send({ topic: topics.orders, messageGroup: 'x'.repeat(9000), body: JSON.stringify(sell) });
  await submit(broker, [sell!, bad!, buy!, { ...buy, line: 4, instrument: '' }]);
  await matchOrders(broker, noCheck);

  const { setAside } = await readResults(broker);
  expect(setAside.map(({ kind, line, reason }) => [kind, line, reason])).toEqual([
    ['malformed', undefined, 'the body is not JSON'],
    ['malformed', 1, 'the message group is not the instrument'],
    ['malformed', 2, 'price is "100.5", but must be whole ticks in plain digits'],
    ['malformed', 4, 'instrument is missing'],
  ]);
  expect((await broker.findMessage(setAside[2]!.messageId))?.keys).toEqual(['x']);
  expect(await tradesIn(broker)).toEqual(['b buys 5 @ 100 from s']);
});

test('a valid order keeps its place however often it fails, and holds up no other instrument', async () => {
  const broker = await exchangeWithQuickRetries();
  const bolt = ticketsOf('x B1 limit sell 1 5', 'y B2 market buy 1').map((each) => ({ ...each, instrument: 'BOLT' }));
  await submit(broker, [...race, ...bolt]);

  let isDown = true;
  let attempts = 0;
  const matching = matchOrders(broker, async (message) => {
    if (idOf(message) !== 'first' || !isDown) return;
    attempts = message.deliveryAttempt;
    throw new Error('The credit service is down');
  });
  await soon(() => expect(attempts).toBeGreaterThan(40));
  await soon(() => expect(loadBook(broker, 'BOLT').book.lastTrade).toBe(1));
  expect(await tradesIn(broker)).toEqual([]);

  isDown = false;
  await matching;
  expect(await tradesIn(broker)).toEqual(fairTrades);
  expect(broker.describeConsumerGroup(matcherGroup).deadLetters).toBe(0);
});

test.for(['before', 'after'])('a commit that fails %s it is stored gives its trades once', async (when) => {
  const broker = await exchangeWithQuickRetries();
  await submit(broker, race);
  interceptCommits(broker, async (nth, commit) => {
    if (nth !== 2) return commit();
    if (when === 'after') await commit();
    throw new Error('No space left on device');
  });
  await matchOrders(broker, noCheck);

  expect(broker.describeConsumerGroup(matcherGroup).subscriptions[0]!.stats.failed).toBe(1);
  expect(await tradesIn(broker)).toEqual(fairTrades);
});

test('an order that comes again after a time-out waits for its first commit, which may yet fail', async () => {
  const clock = new FakeClock();
  const broker = await openExchange({ clock });
  await broker.createConsumerGroup(matcherGroup, { retryDelayMs: 0 });
  await submit(broker, race);

  let failCommit: ((error: Error) => void) | undefined;
  interceptCommits(broker, (nth, commit) => (nth === 2 ? new Promise((_, reject) => (failCommit = reject)) : commit()));
  const deliveries: unknown[] = [];
  const matching = matchOrders(broker, async (message) => void deliveries.push(idOf(message)));
  await soon(() => expect(failCommit).toBeDefined());
  clock.advance(15 * 60_000);
  await soon(() => expect(deliveries).toEqual(['s', 'first', 'first']));
  failCommit!(new Error('I/O error'));

  await matching;
  expect(await tradesIn(broker)).toEqual(fairTrades);
});

test('resetting the group to the start makes no trade twice', async () => {
  const broker = await openExchange();
  await submit(broker, race);
  await matchOrders(broker, noCheck);
  await broker.resetConsumerGroup(matcherGroup, { to: 'earliest' });
  const check = vi.fn(noCheck);
  await matchOrders(broker, check);

  expect(check).toHaveBeenCalledTimes(3);
  expect(await tradesIn(broker)).toEqual(fairTrades);
});

test('retention takes neither a resting order nor one that is still to be matched', async () => {
  const clock = new FakeClock();
  const broker = await openExchange({ clock });
  await broker.createTopic(topics.orders, { retentionMs: 1000 });
  await submit(broker, race.slice(0, 1));
  await matchOrders(broker, noCheck);
  clock.advance(60_000);
  await soon(() => expect(broker.describeTopic(topics.orders).messages).toBe(0));

  await submit(broker, race);
  clock.advance(60_000);
  await matchOrders(broker, noCheck);
  expect(await tradesIn(broker)).toEqual(fairTrades);
});

test('a folder takes each order once, and refuses the orders of another run', async () => {
  const broker = await openExchange();
  await submit(broker, race);
  await submit(broker, race);
  await expect(submit(broker, race.slice(1))).rejects.toThrow('holds a run whose 3 orders are not the first of these');
  await expect(submit(broker, race.slice(0, 2))).rejects.toThrow('holds a run');
  expect(broker.describeTopic(topics.orders).messages).toBe(3);
});

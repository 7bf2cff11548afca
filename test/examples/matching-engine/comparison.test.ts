import { expect, test } from 'vitest';
import { arriveConcurrently, compare } from '../../../examples/matching-engine/comparison.js';
import { readResults, submit } from '../../../examples/matching-engine/exchange.js';
import { matchOrders } from '../../../examples/matching-engine/matcher.js';
import { OrderBook } from '../../../examples/matching-engine/order-book.js';
import { comparisonReport } from '../../../examples/matching-engine/report.js';
import { eventually } from '../../helpers/eventually.js';
import { noCheck, openExchange, ordersOf, ticketsOf } from './support.js';

/** Compares the orders as given with the same ones arriving by the listed positions. */
function compareArrival(lines: string[], positions: number[]) {
  const orders = ordersOf(...lines);
  const book = new OrderBook();
  const trades = orders.flatMap((order) => book.apply(order).trades);
  return compare(new Map([['ACME', positions.map((position) => orders[position]!)]]), new Map([['ACME', trades]]));
}

test('a concurrent group lets a later bidder pass one whose check is slow, and the report names both', async () => {
  const broker = await openExchange();
  await submit(broker, ticketsOf('s B1 limit sell 5 100', 'slow B2 limit buy 5 100', 'quick B3 limit buy 5 100'));
  await matchOrders(broker, noCheck);
  const { trades } = await readResults(broker);

  const checked: string[] = [];
  const arrivals = await arriveConcurrently(broker, async ({ keys: [id] }) => {
    if (id === 'slow') await eventually(() => expect(checked).toContain('quick'), { intervalMs: 2 });
    checked.push(id!);
  });

  const report = comparisonReport(compare(arrivals, trades), 5).join('\n');
  expect(report).toContain('1 of 3 orders reached the book after a later one.');
  expect(report).toMatch(/B2 +slow +buy 5 ACME @ 100 +B3 quick +5 @ 100 +nothing$/);
  expect((await readResults(broker)).trades).toEqual(trades);
});

test('the same quantity at a worse price is a lost place', () => {
  const lines = ['a B1 limit buy 5 100', 'b B1 limit buy 5 99', 'c B2 market sell 5', 'd B3 market sell 5'];
  expect(compareArrival(lines, [0, 1, 3, 2]).lostPlaces).toMatchObject([
    { order: { id: 'c' }, overtakenBy: { id: 'd' }, ordered: { value: 500n }, concurrent: { value: 495n } },
  ]);
});

test.for([
  ['both are filled all the same', ['s B1 limit sell 10 100', 'a B2 limit buy 5 100', 'b B3 limit buy 5 100']],
  ['a bidder passes their own order', ['s B1 limit sell 5 100', 'a B2 limit buy 5 100', 'b B2 limit buy 5 100']],
] as const)('no place is lost if %s', ([, lines]) => {
  expect(compareArrival([...lines], [0, 2, 1])).toEqual({ orders: 3, overtaken: 1, lostPlaces: [] });
});

import fc from 'fast-check';
import { expect, test } from 'vitest';
import { loadBook } from '../../../examples/matching-engine/book-store.js';
import { readResults, submit } from '../../../examples/matching-engine/exchange.js';
import { matchOrders } from '../../../examples/matching-engine/matcher.js';
import { OrderBook } from '../../../examples/matching-engine/order-book.js';
import { generateTickets } from '../../../examples/matching-engine/order-generator.js';
import type { Side, Trade } from '../../../examples/matching-engine/order.js';
import { type Market, referenceMarket } from './reference.js';
import { describeTrades, noCheck, openExchange, ordersOf, read, ticketsOf } from './support.js';

const seed = Number(process.env.SEED ?? 1);

function marketOf(book: OrderBook, trades: Trade[]): Market {
  const depth = (side: Side) => book.depth(side).map(({ price, quantity }): [number, number] => [price, quantity]);
  return { trades: describeTrades(trades), bids: depth('buy'), asks: depth('sell') };
}

test(`random orders give the trades and the book of nodejs-order-book (SEED=${seed})`, () => {
  const step = fc.record({
    type: fc.constantFrom('limit', 'limit', 'limit', 'limit', 'market', 'cancel'),
    side: fc.constantFrom('buy', 'sell'),
    quantity: fc.integer({ min: 1, max: 12 }),
    price: fc.integer({ min: 97, max: 103 }),
    back: fc.integer({ min: 1, max: 8 }),
  });
  let tradesSeen = 0;
  const agrees = fc.property(fc.array(step, { maxLength: 150, size: 'max' }), (steps) => {
    const lines = steps.map(({ type, side, quantity, price, back }, index) => {
      if (type === 'cancel') return `o${index - back} B1 cancel`;
      return `o${index} B1 ${type} ${side} ${quantity} ${type === 'limit' ? price : ''}`;
    });
    const book = new OrderBook();
    const trades = ordersOf(...lines).flatMap((order) => book.apply(order).trades);
    expect(marketOf(book, trades)).toEqual(referenceMarket(ticketsOf(...lines)));
    tradesSeen += trades.length;
  });
  fc.assert(agrees, { seed, numRuns: 200 });
  expect(tradesSeen).toBeGreaterThan(5000);
});

test(`so do the trades topic and the stored books, across restarts (SEED=${seed})`, async () => {
  const tickets = generateTickets(900, seed);
  const broker = await openExchange();
  for (const count of [300, 600, 900]) {
    await submit(broker, tickets.slice(0, count));
    await matchOrders(broker, noCheck);
  }

  const { trades } = await readResults(broker);
  expect(trades.size).toBe(3);
  for (const [instrument, tape] of trades) {
    const valid = tickets.filter((ticket) => ticket.instrument === instrument && 'order' in read(ticket));
    expect(marketOf(loadBook(broker, instrument).book, tape)).toEqual(referenceMarket(valid));
  }
});

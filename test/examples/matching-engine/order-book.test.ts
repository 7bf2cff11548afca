import { expect, test } from 'vitest';
import { OrderBook } from '../../../examples/matching-engine/order-book.js';
import { describeTrades, ordersOf } from './support.js';

function play(...lines: string[]) {
  const book = new OrderBook();
  const outcomes = ordersOf(...lines).map((order) => book.apply(order));
  const trades = describeTrades(outcomes.flatMap((outcome) => outcome.trades));
  return { book, trades, refusals: outcomes.flatMap(({ refused }) => refused ?? []) };
}

test('the best price trades first, then the oldest order, at the price of the resting one', () => {
  const { trades, book } = play(
    'a B1 limit sell 5 101',
    'b B2 limit sell 5 100',
    'c B3 limit sell 5 100',
    'd B4 limit buy 20 102',
  );
  expect(trades).toEqual(['d buys 5 @ 100 from b', 'd buys 5 @ 100 from c', 'd buys 5 @ 101 from a']);
  expect(book.depth('buy')).toEqual([{ price: 102, quantity: 5 }]);
});

test('a partly filled order keeps its place', () => {
  const { trades } = play('a B1 limit buy 9 100', 'b B2 limit buy 9 100', 'c B3 market sell 4', 'd B3 market sell 6');
  expect(trades).toEqual(['a buys 4 @ 100 from c', 'a buys 5 @ 100 from d', 'b buys 1 @ 100 from d']);
});

test('the rest of a market order does not stay in the book', () => {
  const { book, refusals } = play('a B1 limit sell 3 100', 'b B2 market buy 10');
  expect(refusals).toEqual(['market order b found no match for 7 of 10']);
  expect(book.depth('buy')).toEqual([]);
});

test('only its bidder can cancel an order, and only once', () => {
  const { book, refusals } = play('a B1 limit buy 5 100', 'a B2 cancel', 'a B1 cancel', 'a B1 cancel');
  expect(refusals).toEqual([
    "a cannot be cancelled by B2: it is another bidder's",
    'a cannot be cancelled: it is not in the book',
  ]);
  expect(book.depth('buy')).toEqual([]);
});

test('an id that is in the book is refused', () => {
  const { trades, refusals } = play('a B1 limit buy 5 100', 'a B2 limit sell 5 100');
  expect(refusals).toEqual(['a is already in the book']);
  expect(trades).toEqual([]);
});

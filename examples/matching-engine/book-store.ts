import { hash } from 'node:crypto';
import type { Broker } from 'rowtide/broker';
import { OrderBook } from './order-book.js';
import type { LimitOrder } from './order.js';

// Books are kept in the broker's state, one entry for each resting order. Replaying the orders would also rebuild
// them, but only until retention deletes the first order, and it would take longer every day.

export interface StoredBook {
  book: OrderBook;
  /** The offset of the last message that the book has seen. */
  lastOffset: number;
}

interface Head {
  lastOffset: number;
  lastTrade: number;
}

// A message group may be longer than a state key, and one name may be the start of another. A hash is neither.
const keyOf = (instrument: string): string => hash('sha256', instrument, 'base64url');
const headKey = (instrument: string): string => `book:${keyOf(instrument)}`;
const restingPrefix = (instrument: string): string => `resting:${keyOf(instrument)}:`;

export function loadBook(broker: Broker, instrument: string): StoredBook {
  const head = broker.readState(headKey(instrument));
  if (head === undefined) return { book: new OrderBook(), lastOffset: -1 };

  const { lastOffset, lastTrade } = JSON.parse(head) as Head;
  const resting = [...broker.listState(restingPrefix(instrument))]
    .map(([, json]) => JSON.parse(json) as LimitOrder)
    .sort((a, b) => a.sequence - b.sequence);
  return { book: new OrderBook(resting, lastTrade), lastOffset };
}

/** The state entries that bring the stored book up to date after one order. */
export function bookChanges(
  instrument: string,
  { book, lastOffset }: StoredBook,
  changed: readonly LimitOrder[],
): Record<string, string | null> {
  const head: Head = { lastOffset, lastTrade: book.lastTrade };
  const state: Record<string, string | null> = { [headKey(instrument)]: JSON.stringify(head) };
  for (const order of changed) {
    state[restingPrefix(instrument) + order.sequence] = order.quantity > 0 ? JSON.stringify(order) : null;
  }
  return state;
}

import type { Abortable, Broker } from 'rowtide/broker';
import type { CreditCheck } from './credit-check.js';
import { replay, topics } from './exchange.js';
import { OrderBook } from './order-book.js';
import { accepts, type LimitOrder, type MarketOrder, type Order, type Trade } from './order.js';
import { readTicket } from './ticket.js';

export interface Fill {
  quantity: number;
  /** In ticks. A price times a quantity can be more than a number holds exactly. */
  value: bigint;
  prices: number[];
}

export interface LostPlace {
  instrument: string;
  order: LimitOrder | MarketOrder;
  overtakenBy: Order;
  ordered: Fill;
  concurrent: Fill;
}

export interface Comparison {
  /** Well-formed orders, and how many of them reached the book after one that was sent later. */
  orders: number;
  overtaken: number;
  /** The largest loss of quantity first. */
  lostPlaces: LostPlace[];
}

const noFill: Fill = { quantity: 0, value: 0n, prices: [] };

/** For each instrument, its orders as a concurrent consumer group brings them to the book. */
export async function arriveConcurrently(
  broker: Broker,
  check: CreditCheck,
  { signal }: Abortable = {},
): Promise<Map<string, Order[]>> {
  const arrivals = new Map<string, Order[]>();
  await replay(broker, { topic: topics.orders, ordered: false, signal }, async (message) => {
    await check(message);
    const reading = readTicket(message);
    if (!('order' in reading)) return;
    const orders = arrivals.get(message.messageGroup!) ?? [];
    orders.push(reading.order);
    arrivals.set(message.messageGroup!, orders);
  });
  return arrivals;
}

/**
 * Matches the orders as they arrived, in books of their own, and holds the result against the real trades.
 *
 * An order has lost its place if it fared worse, and a later order of another bidder, on the same side, got to the book
 * first and traded at a price that it would have taken.
 */
export function compare(arrivals: ReadonlyMap<string, Order[]>, realTrades: ReadonlyMap<string, Trade[]>): Comparison {
  const comparison: Comparison = { orders: 0, overtaken: 0, lostPlaces: [] };
  for (const [instrument, orders] of arrivals) {
    const book = new OrderBook();
    const concurrentFill = fillsIn(orders.flatMap((order) => book.apply(order).trades));
    const orderedFill = fillsIn(realTrades.get(instrument) ?? []);

    for (const [order, overtakers] of withOvertakers(orders)) {
      comparison.orders++;
      if (overtakers.length > 0) comparison.overtaken++;
      if (order.type === 'cancel') continue;
      const [ordered, concurrent] = [orderedFill(order), concurrentFill(order)];
      if (!faredWorse(order, concurrent, ordered)) continue;
      const overtakenBy = overtakers.find(
        (rival) =>
          rival.type !== 'cancel' &&
          rival.side === order.side &&
          rival.bidder !== order.bidder &&
          concurrentFill(rival).prices.some((price) => accepts(order, price)),
      );
      if (overtakenBy) comparison.lostPlaces.push({ instrument, order, overtakenBy, ordered, concurrent });
    }
  }
  const loss = ({ ordered, concurrent }: LostPlace): number => ordered.quantity - concurrent.quantity;
  comparison.lostPlaces.sort((a, b) => loss(b) - loss(a));
  return comparison;
}

/** Pairs each order with those that were sent after it and arrived before it. */
function* withOvertakers(arrivals: readonly Order[]): Iterable<[Order, Order[]]> {
  const asSent: Order[] = [];
  for (const order of arrivals) {
    const place = asSent.findLastIndex(({ sequence }) => sequence < order.sequence) + 1;
    yield [order, asSent.slice(place)];
    asSent.splice(place, 0, order);
  }
}

function fillsIn(trades: readonly Trade[]): (order: Order) => Fill {
  const fills = new Map<number, Fill>();
  for (const { price, quantity, buy, sell } of trades) {
    for (const { sequence } of [buy, sell]) {
      const fill = fills.get(sequence) ?? structuredClone(noFill);
      fill.quantity += quantity;
      fill.value += BigInt(price) * BigInt(quantity);
      fill.prices.push(price);
      fills.set(sequence, fill);
    }
  }
  return ({ sequence }) => fills.get(sequence) ?? noFill;
}

function faredWorse({ side }: LimitOrder | MarketOrder, fill: Fill, due: Fill): boolean {
  if (fill.quantity !== due.quantity) return fill.quantity < due.quantity;
  return side === 'buy' ? fill.value > due.value : fill.value < due.value;
}

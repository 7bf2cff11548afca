import { accepts, type Cancel, type LimitOrder, type MarketOrder, type Order } from './order.js';
import type { Party, Side, Trade } from './order.js';

export interface Outcome {
  trades: Trade[];
  /** The resting orders that came, shrank or went. Those that went have a quantity of 0. */
  changed: LimitOrder[];
  /** Why the order, or the rest of it, was not carried out. */
  refused?: string;
}

export interface Level {
  price: number;
  quantity: number;
}

/** The book of one instrument, with price-time priority. It knows nothing of the broker. */
export class OrderBook {
  /** Each side has its best order last, where taking it is cheap. */
  private readonly sides: Record<Side, LimitOrder[]> = { buy: [], sell: [] };
  private readonly byId = new Map<string, LimitOrder>();

  /** To restore a book, give its resting orders from the oldest on, and the number of its last trade. */
  constructor(
    resting: readonly LimitOrder[] = [],
    public lastTrade = 0,
  ) {
    for (const order of resting) this.rest({ ...order });
  }

  apply(order: Order): Outcome {
    if (order.type === 'cancel') return this.cancel(order);
    if (this.byId.has(order.id)) return refusal(`${order.id} is already in the book`);
    return this.match(order);
  }

  /** The best price first. */
  depth(side: Side): Level[] {
    const totals = new Map<number, number>();
    for (const { price, quantity } of this.sides[side]) totals.set(price, (totals.get(price) ?? 0) + quantity);
    return [...totals].map(([price, quantity]) => ({ price, quantity })).reverse();
  }

  private match(taker: LimitOrder | MarketOrder): Outcome {
    const makers = this.sides[taker.side === 'buy' ? 'sell' : 'buy'];
    const outcome: Outcome = { trades: [], changed: [] };
    let left = taker.quantity;

    while (left > 0) {
      const maker = makers.at(-1);
      if (!maker || !accepts(taker, maker.price)) break;
      const quantity = Math.min(left, maker.quantity);
      left -= quantity;
      maker.quantity -= quantity;
      if (maker.quantity === 0) this.remove(maker);

      const [buy, sell] = taker.side === 'buy' ? [taker, maker] : [maker, taker];
      const number = ++this.lastTrade;
      outcome.trades.push({ number, price: maker.price, quantity, buy: partyOf(buy), sell: partyOf(sell) });
      outcome.changed.push({ ...maker });
    }

    if (left === 0) return outcome;
    if (taker.type === 'market') {
      return { ...outcome, refused: `market order ${taker.id} found no match for ${left} of ${taker.quantity}` };
    }
    this.rest({ ...taker, quantity: left });
    outcome.changed.push({ ...taker, quantity: left });
    return outcome;
  }

  private cancel({ id, bidder }: Cancel): Outcome {
    const order = this.byId.get(id);
    if (!order) return refusal(`${id} cannot be cancelled: it is not in the book`);
    if (order.bidder !== bidder) return refusal(`${id} cannot be cancelled by ${bidder}: it is another bidder's`);
    this.remove(order);
    return { trades: [], changed: [{ ...order, quantity: 0 }] };
  }

  /** Puts the order behind all those that are at its price or a better one. */
  private rest(order: LimitOrder): void {
    const queue = this.sides[order.side];
    const isWorse = ({ price }: LimitOrder): boolean =>
      order.side === 'buy' ? price < order.price : price > order.price;
    let [low, high] = [0, queue.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (isWorse(queue[middle]!)) low = middle + 1;
      else high = middle;
    }
    queue.splice(low, 0, order);
    this.byId.set(order.id, order);
  }

  private remove(order: LimitOrder): void {
    const queue = this.sides[order.side];
    queue.splice(queue.lastIndexOf(order), 1);
    this.byId.delete(order.id);
  }
}

function refusal(refused: string): Outcome {
  return { trades: [], changed: [], refused };
}

function partyOf({ id, bidder, sequence }: Party): Party {
  return { id, bidder, sequence };
}

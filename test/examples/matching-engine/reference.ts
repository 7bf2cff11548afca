import { type ILimitOrder, OrderBook, Side } from 'nodejs-order-book';
import type { Ticket } from '../../../examples/matching-engine/ticket.js';

export interface Market {
  trades: string[];
  bids: [price: number, quantity: number][];
  asks: [price: number, quantity: number][];
}

/** What nodejs-order-book makes of the well-formed tickets of one instrument. It shares no code with the example. */
export function referenceMarket(tickets: readonly Ticket[]): Market {
  const book = new OrderBook();
  const trades: string[] = [];
  for (const ticket of tickets) {
    const id = ticket.id!;
    if (ticket.type === 'cancel') {
      book.cancel(id);
      continue;
    }
    const side = ticket.side === 'buy' ? Side.BUY : Side.SELL;
    const size = Number(ticket.quantity);
    const { done, partial, partialQuantityProcessed, err } =
      ticket.type === 'market'
        ? book.market({ side, size })
        : book.limit({ id, side, size, price: Number(ticket.price) });
    if (err) throw new Error(`The reference refused ${id}: ${err.message}`);

    // It reports no trades, only the orders that were filled or partly filled, the incoming one among them.
    const fills = [...(done as ILimitOrder[]), ...(partial ? [{ ...partial, size: partialQuantityProcessed }] : [])];
    for (const maker of fills.filter((order) => order.side !== side)) {
      const [buyer, seller] = side === Side.BUY ? [id, maker.id] : [maker.id, id];
      trades.push(`${buyer} buys ${maker.size} @ ${maker.price} from ${seller}`);
    }
  }
  const [asks, bids] = book.depth();
  return { trades, bids: bids.sort(([a], [b]) => b - a), asks: asks.sort(([a], [b]) => a - b) };
}

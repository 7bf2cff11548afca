export type Side = 'buy' | 'sell';

/** Who sent an order, and when. */
export interface Party {
  id: string;
  bidder: string;
  /** The order's offset in its queue. This is the "time" of price-time priority: no clock is involved. */
  sequence: number;
}

export interface LimitOrder extends Party {
  type: 'limit';
  side: Side;
  /** In ticks. */
  price: number;
  quantity: number;
}

export interface MarketOrder extends Party {
  type: 'market';
  side: Side;
  quantity: number;
}

/** Withdraws all that is left of the limit order with this id. */
export interface Cancel extends Party {
  type: 'cancel';
}

export type Order = LimitOrder | MarketOrder | Cancel;

export interface Trade {
  /** From 1 in each instrument, with no gaps. */
  number: number;
  price: number;
  quantity: number;
  buy: Party;
  sell: Party;
}

export function accepts(order: LimitOrder | MarketOrder, price: number): boolean {
  if (order.type === 'market') return true;
  return order.side === 'buy' ? price <= order.price : price >= order.price;
}

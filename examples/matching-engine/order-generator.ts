import type { Ticket } from './ticket.js';

const openingPrices = { ACME: 1000, BOLT: 250, CORE: 4200 };
const bidders = 12;
const mistakes: Ticket[] = [{ price: '99.5' }, { quantity: '0' }, { side: 'hold' }, { bidder: '' }];

/** A day's trading with a few mistakes in it. A seed always gives the same orders, and a larger count only adds more. */
export function generateTickets(count: number, seed: number): Ticket[] {
  const below = randomIntegers(seed);
  const pick = <T>(items: readonly T[]): T => items[below(items.length)]!;
  const markets = Object.entries(openingPrices).map(([instrument, mid]) => ({ instrument, mid, sent: [] as Ticket[] }));

  return Array.from({ length: count }, (_, index): Ticket => {
    const line = index + 1;
    const market = pick(markets);
    const { instrument, sent } = market;
    const roll = below(1000);
    if (roll < 60 && sent.length > 0) {
      const { id, bidder } = sent.splice(-1 - below(3), 1)[0]!;
      return { line, instrument, id, bidder, type: 'cancel' };
    }

    const side = pick(['buy', 'sell']);
    const bidder = `B${String(1 + below(bidders)).padStart(2, '0')}`;
    const order = { line, instrument, id: `o${line}`, bidder, side, quantity: String(5 * (1 + below(20))) };
    if (roll < 150) return { ...order, type: 'market' };

    if (below(10) === 0) market.mid = Math.max(market.mid + pick([-1, 1]), 10);
    // Most orders stand back from the middle and rest. The others reach across it and trade.
    const standBack = below(8) - 2;
    const limit = { ...order, type: 'limit', price: String(market.mid + (side === 'buy' ? -standBack : standBack)) };
    if (roll >= 997) return { ...limit, ...pick(mistakes) };
    sent.push(limit);
    return limit;
  });
}

/** A linear congruential generator, of which only the high bits are used. `Math.random` takes no seed. */
function randomIntegers(seed: number): (limit: number) => number {
  let state = seed;
  return (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
}

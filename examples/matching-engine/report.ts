import type { Comparison, Fill, LostPlace } from './comparison.js';
import type { SetAside } from './exchange.js';
import type { Level, OrderBook } from './order-book.js';
import type { Trade } from './order.js';
import { type Column, counted, grouped, paint, table } from './terminal.js';

const barWidth = 4;

const bookColumns: Column[] = [
  { title: '', alignRight: true, style: 'green' },
  { title: 'size', alignRight: true },
  { title: 'bid', alignRight: true, style: 'green' },
  { title: 'ask', alignRight: true, style: 'red' },
  { title: 'size', alignRight: true },
  { title: '', style: 'red' },
  { title: 'trade', alignRight: true, style: 'dim' },
  { title: 'size', alignRight: true },
  { title: 'price', alignRight: true, style: 'bold' },
  { title: 'buyer' },
  { title: 'seller' },
];

const lostPlaceColumns: Column[] = [
  { title: 'bidder', style: 'bold' },
  { title: 'order' },
  { title: '' },
  { title: 'passed by' },
  { title: 'ordered', style: 'green' },
  { title: 'concurrent', style: 'red' },
];

/** The best prices on the left, and the latest trades on the right. */
export function bookReport(instrument: string, book: OrderBook, trades: readonly Trade[], maxRows: number): string[] {
  const bids = book.depth('buy').slice(0, maxRows);
  const asks = book.depth('sell').slice(0, maxRows);
  const latest = trades.slice(-maxRows).reverse();
  const deepest = [...bids, ...asks].reduce((most, { quantity }) => Math.max(most, quantity), 0);

  const levelCells = (level?: Level): string[] => {
    if (!level) return ['', '', ''];
    const bar = '■'.repeat(Math.ceil((level.quantity / deepest) * barWidth));
    return [String(level.price), grouped(level.quantity), bar];
  };
  const tradeCells = (trade?: Trade): string[] => {
    if (!trade) return ['', '', '', '', ''];
    const { number, quantity, price, buy, sell } = trade;
    return [`#${number}`, grouped(quantity), String(price), `${buy.bidder} ${buy.id}`, `${sell.bidder} ${sell.id}`];
  };
  const rows = Array.from({ length: Math.max(bids.length, asks.length, latest.length) }, (_, row) => [
    ...levelCells(bids[row]).reverse(),
    ...levelCells(asks[row]),
    ...tradeCells(latest[row]),
  ]);

  const volume = trades.reduce((sum, { quantity }) => sum + quantity, 0);
  const summary = `${counted(trades.length, 'trade')}, ${counted(volume, 'unit')}`;
  return [heading(instrument, summary), ...table(bookColumns, rows)];
}

export function setAsideReport(setAside: readonly SetAside[], maxRows: number): string[] {
  if (setAside.length === 0) return [];
  const malformed = setAside.filter(({ kind }) => kind === 'malformed');
  const refused = setAside.filter(({ kind }) => kind === 'refused');
  const rows = [...malformed, ...refused].slice(0, maxRows).map(({ line, reason }) => [String(line ?? ''), reason]);
  return [
    heading('Set aside', `${grouped(malformed.length)} malformed, ${grouped(refused.length)} refused by the book`),
    ...table([{ title: 'line', alignRight: true }, { title: 'reason' }], rows),
    ...andMore(setAside.length - rows.length, 'order'),
  ];
}

export function comparisonReport({ orders, overtaken, lostPlaces }: Comparison, maxRows: number): string[] {
  const title = heading('The same orders through a concurrent consumer group');
  if (overtaken === 0) return [title, '  Every order happened to arrive in its turn. Nothing promises that.'];
  const outOfTurn = `  ${grouped(overtaken)} of ${counted(orders, 'order')} reached the book after a later one.`;
  if (lostPlaces.length === 0) return [title, outOfTurn, '  This time, no bidder lost a fill to one who came later.'];

  const losses = new Map<string, number>();
  for (const { order } of lostPlaces) losses.set(order.bidder, (losses.get(order.bidder) ?? 0) + 1);
  const bidders = [...losses].sort(([, a], [, b]) => b - a).map(([bidder, count]) => `${bidder} ×${count}`);
  const biddersInLine = 6;
  const shown = bidders.slice(0, maxRows * biddersInLine);
  const bidderLines = Array.from({ length: Math.ceil(shown.length / biddersInLine) }, (_, line) =>
    paint(`    ${shown.slice(line * biddersInLine, (line + 1) * biddersInLine).join('   ')}`, 'bold'),
  );

  const rows = lostPlaces.slice(0, maxRows).map(lostPlaceCells);
  return [
    title,
    outOfTurn,
    `  ${counted(bidders.length, 'bidder')} lost their place, and got less or a worse price:`,
    ...bidderLines,
    ...andMore(bidders.length - shown.length, 'bidder'),
    '',
    ...table(lostPlaceColumns, rows),
    ...andMore(lostPlaces.length - rows.length, 'order'),
  ];
}

export function heading(title: string, summary = ''): string {
  return `${paint(title, 'bold')}  ${paint(summary, 'dim')}`.trimEnd();
}

export function andMore(count: number, noun: string): string[] {
  return count > 0 ? [paint(`  and ${counted(count, `more ${noun}`)} (--all shows them)`, 'dim')] : [];
}

function lostPlaceCells({ instrument, order, overtakenBy, ordered, concurrent }: LostPlace): string[] {
  const limit = order.type === 'limit' ? ` @ ${order.price}` : '';
  return [
    order.bidder,
    order.id,
    `${order.side} ${grouped(order.quantity)} ${instrument}${limit}`,
    `${overtakenBy.bidder} ${overtakenBy.id}`,
    describeFill(ordered),
    describeFill(concurrent),
  ];
}

function describeFill({ quantity, value }: Fill): string {
  if (quantity === 0) return 'nothing';
  const averagePrice = Math.round((Number(value) / quantity) * 100) / 100;
  return `${grouped(quantity)} @ ${averagePrice}`;
}

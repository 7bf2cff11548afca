import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Broker, type BrokerOptions } from 'rowtide/broker';
import { onTestFinished } from 'vitest';
import type { CreditCheck } from '../../../examples/matching-engine/credit-check.js';
import { createExchange } from '../../../examples/matching-engine/exchange.js';
import type { Order, Trade } from '../../../examples/matching-engine/order.js';
import { readTicket, type Ticket } from '../../../examples/matching-engine/ticket.js';

export const noCheck: CreditCheck = async () => {};
const silent = { debug() {}, info() {}, warn() {}, error() {} };

export function scratchDir(): string {
  const dir = mkdtempSync(join(tmpdir(), 'rowtide-matching-test-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export async function openExchange(options: Partial<BrokerOptions> = {}): Promise<Broker> {
  const broker = await Broker.open({ dir: options.dir ?? scratchDir(), logger: silent, ...options });
  onTestFinished(() => broker.close());
  await createExchange(broker);
  return broker;
}

/** Tickets of ACME, each written as `id bidder type side quantity price`. */
export function ticketsOf(...lines: string[]): Ticket[] {
  return lines.map((text, index) => {
    const [id, bidder, type, side, quantity, price] = text.split(' ');
    return { line: index + 1, instrument: 'ACME', id, bidder, type, side, quantity, price };
  });
}

export function read(ticket: Ticket, offset = 0) {
  return readTicket({ body: Buffer.from(JSON.stringify(ticket)), messageGroup: ticket.instrument, offset });
}

export function ordersOf(...lines: string[]): Order[] {
  return ticketsOf(...lines).map((ticket, offset) => {
    const reading = read(ticket, offset);
    if ('malformed' in reading) throw new Error(reading.malformed);
    return reading.order;
  });
}

export function describeTrades(trades: readonly Trade[] = []): string[] {
  return trades.map(({ buy, sell, quantity, price }) => `${buy.id} buys ${quantity} @ ${price} from ${sell.id}`);
}

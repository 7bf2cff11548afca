import type { Message } from 'rowtide/broker';
import type { Order } from './order.js';

export const fields = ['instrument', 'id', 'bidder', 'type', 'side', 'price', 'quantity'] as const;
export type Field = (typeof fields)[number];
export const orderTypes = ['limit', 'market', 'cancel'] as const;

/** An order as it was written, unchecked. As JSON, it is the body of a message. */
export interface Ticket extends Partial<Record<Field, string>> {
  /** Where it is in its file. */
  line?: number;
  /** Values under no column. They mean that the others may be under the wrong ones. */
  surplus?: string[];
}

export type Reading = { line?: number } & ({ order: Order } | { malformed: string });

// Sums of millions of such numbers are still exact.
const maxNumber = 1_000_000_000;
const maxNameLength = 64;
const maxQuotedLength = 24;

class Malformed extends Error {}

export function isName(value: string | undefined): value is string {
  return value !== undefined && value !== '' && value.length <= maxNameLength && !/\p{C}/u.test(value);
}

/** No body makes this throw: a message that failed each time would hold up its instrument for good. */
export function readTicket(message: Pick<Message, 'body' | 'messageGroup' | 'offset'>): Reading {
  let line: number | undefined;
  try {
    const ticket = objectIn(message.body);
    if (typeof ticket.line === 'number') line = ticket.line;
    if (ticket.surplus) throw new Malformed('the line has more values than the header has columns');
    if (name(ticket, 'instrument') !== message.messageGroup) {
      throw new Malformed('the message group is not the instrument');
    }
    return { line, order: orderOn(ticket, message.offset) };
  } catch (error) {
    if (error instanceof Malformed) return { line, malformed: error.message };
    throw error;
  }
}

type Unchecked = Partial<Record<keyof Ticket, unknown>>;

function objectIn(body: Buffer): Unchecked {
  let value: unknown;
  try {
    value = JSON.parse(body.toString());
  } catch {
    throw new Malformed('the body is not JSON');
  }
  if (typeof value !== 'object' || value === null) throw new Malformed('the body is not a JSON object');
  return value;
}

function orderOn(ticket: Unchecked, sequence: number): Order {
  const party = { id: name(ticket, 'id'), bidder: name(ticket, 'bidder'), sequence };
  const type = oneOf(ticket, 'type', orderTypes);
  if (type === 'cancel') return { ...party, type };

  const side = oneOf(ticket, 'side', ['buy', 'sell']);
  const quantity = wholeNumber(ticket, 'quantity', 'units');
  if (type === 'limit') return { ...party, type, side, quantity, price: wholeNumber(ticket, 'price', 'ticks') };
  // Ignoring the price would trade beyond what the bidder may have meant as a limit.
  if ((ticket.price ?? '') !== '') throw new Malformed('a market order has no price: remove it, or use type limit');
  return { ...party, type, side, quantity };
}

function text(ticket: Unchecked, field: Field): string {
  const value = ticket[field] ?? '';
  if (typeof value !== 'string') throw new Malformed(`${field} is not a string`);
  if (value === '') throw new Malformed(`${field} is missing`);
  return value;
}

function name(ticket: Unchecked, field: Field): string {
  const value = text(ticket, field);
  if (!isName(value)) throw wrong(field, value, `1 to ${maxNameLength} visible characters`);
  return value;
}

function oneOf<const Word extends string>(ticket: Unchecked, field: Field, words: readonly Word[]): Word {
  const value = text(ticket, field);
  const word = words.find((each) => each === narrowed(value).toLowerCase());
  if (word === undefined) throw wrong(field, value, `${words.slice(0, -1).join(', ')} or ${words.at(-1)}`);
  return word;
}

function wholeNumber(ticket: Unchecked, field: Field, unit: string): number {
  const value = text(ticket, field);
  // A spreadsheet may write 5 as 5.00, but 5.000 is five in one country and five thousand in the next.
  const digits = /^\+?(\d+|\d{1,3}(?:\s\d{3})+)(?:[.,]00?)?$/.exec(narrowed(value))?.[1];
  if (digits === undefined) throw wrong(field, value, `whole ${unit} in plain digits`);
  const number = Number(digits.replace(/\s/g, ''));
  if (number < 1 || number > maxNumber) throw wrong(field, value, `from 1 to ${maxNumber}`);
  return number;
}

/** East Asian keyboards type full-width letters and digits. Normalising all of the text would also turn 10² into 102. */
function narrowed(value: string): string {
  return value.replace(/[\uff01-\uff5e]/g, (wide) => wide.normalize('NFKC'));
}

function wrong(field: Field, value: string, expected: string): Malformed {
  const shown = value.length > maxQuotedLength ? `${value.slice(0, maxQuotedLength)}…` : value;
  return new Malformed(`${field} is ${JSON.stringify(shown)}, but must be ${expected}`);
}

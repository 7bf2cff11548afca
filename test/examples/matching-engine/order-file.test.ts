import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readOrderFile } from '../../../examples/matching-engine/order-file.js';
import { read, scratchDir } from './support.js';

const header = 'instrument,id,bidder,type,side,price,quantity';
const row = 'CAFÉ,a,B1,limit,buy,100,5';
const plain = `${header}\n${row}\n`;
const order = { id: 'a', bidder: 'B1', sequence: 0, type: 'limit', side: 'buy', price: 100, quantity: 5 };

function ticketsIn(content: string | Buffer) {
  const path = join(scratchDir(), 'orders.csv');
  writeFileSync(path, content);
  return readOrderFile(path);
}

test.for(
  Object.entries({
    'a byte-order mark and CRLF': `\ufeff${plain.replaceAll('\n', '\r\n')}`,
    'UTF-16': Buffer.from(`\ufeff${plain}`, 'utf16le'),
    'decomposed accents': plain.normalize('NFD'),
    tabs: plain.replaceAll(',', '\t'),
    'semicolons, announced': `sep=;\n${plain.replaceAll(',', ';')}`,
    'a title and empty rows': `Orders, "Monday"\n\n${header}\n,,,,,,\n${row}\n\n`,
    'quotes and spaces': plain.replace(/[^,\n]+/g, ' "$&" '),
    'capitals and zero decimals': `${header.toUpperCase()}\nCAFÉ,a,B1,Limit,BUY,100.00,5.0`,
    'full-width letters and digits': plain.replace('buy,100', 'ｂｕｙ,１００'),
    'other columns, in another order':
      'note,quantity,price,side,type,bidder,id,instrument\nx,5,100,buy,limit,B1,a,CAFÉ',
  }),
)('reads a file with %s', async ([, content]) => {
  const tickets = await ticketsIn(content);
  expect(tickets).toMatchObject([{ instrument: 'CAFÉ' }]);
  expect(read(tickets[0]!)).toMatchObject({ order });
});

test('spaces may group thousands', async () => {
  const [ticket] = await ticketsIn(`${header}\nA,a,B1,limit,buy,1 000,2\u00a0500\u202f000`);
  expect(read(ticket!)).toMatchObject({ order: { price: 1000, quantity: 2_500_000 } });
});

test('line numbers are those of the file', async () => {
  const tickets = await ticketsIn(`Title\n${header},note\n\n${row},"two\nlines"\n${row}\n`);
  expect(tickets.map(({ line }) => line)).toEqual([4, 6]);
});

test.for([
  ['A,a,B1,limit,buy,1,000,5', 'the line has more values than the header has columns'],
  ['A,a,B1,limit,buy,"1,000",5', 'price is "1,000", but must be whole ticks in plain digits'],
  ['A,a,B1,limit,buy,100,1.000', 'quantity is "1.000", but must be whole units in plain digits'],
  ['A,a,B1,limit,buy,100,-5', 'quantity is "-5", but must be whole units in plain digits'],
  ['A,a,B1,limit,buy,10²,5', 'price is "10²", but must be whole ticks in plain digits'],
  ['A,a,B1,limit,buy,0,5', 'price is "0", but must be from 1 to 1000000000'],
  ['A,a,B1,limit,buy,9007199254740993,5', 'price is "9007199254740993", but must be from 1 to 1000000000'],
  ['A,a,B1,limit,buy,,5', 'price is missing'],
  ['A,a,B1,market,buy,100,5', 'a market order has no price: remove it, or use type limit'],
  ['A,a,B1,stop,buy,100,5', 'type is "stop", but must be limit, market or cancel'],
  ['A,a,B1,limit,hold,100,5', 'side is "hold", but must be buy or sell'],
  ['A,"a\nb",B1,cancel', 'id is "a\\nb", but must be 1 to 64 visible characters'],
  ['A,a', 'bidder is missing'],
])('%j is malformed', async ([line, malformed]) => {
  const [ticket] = await ticketsIn(`${header},\n${line}`);
  expect(read(ticket!)).toEqual({ line: 2, malformed });
});

test.for<[string, string | Buffer]>([
  ['orders.csv has no header line', ''],
  ['orders.csv has no header line', row],
  ['orders.csv has no orders', header],
  ['orders.csv:1 has no column named quantity', plain.replace('quantity', 'qty')],
  ['orders.csv:1 has two columns named price', `${header},price\n${row},3`],
  ['orders.csv:2 is the header, and there are orders above it', `${row}\n${plain}`],
  ['orders.csv:3 has a quote', `${plain}A,"b,B1,cancel\n${row}\n`],
  ['orders.csv:2 is not UTF-8', Buffer.from(plain, 'latin1')],
  ['orders.csv:1 is too long', '['.repeat(100_000)],
  ['orders.csv is larger than 8 MiB', plain.repeat(150_000)],
])('refuses a file: %s', async ([problem, content]) => {
  await expect(ticketsIn(content)).rejects.toThrow(problem);
});

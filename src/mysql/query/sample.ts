// A look at a table's first rows, in no order. Each query reads a bounded number of rows, whatever the table's size.
import { isUtf8 } from 'node:buffer';
import { ordinalsOf, type Table } from '../../model/table.js';
import type { Session } from '../connection/session.js';
import { selectClause, SelectList } from './select-list.js';
import { columnNamed, matchAny, quoteName, quoteTable } from './sql.js';

const sampledRows = 1_000;
const sampledBytes = 1_024;

/** For each column, how often each of its values other than NULL occurs, by their `Row.text`. */
export async function sampleValues(session: Session, table: Table, columns: string[]): Promise<Map<string, number>[]> {
  const ordinals = ordinalsOf(table, columns);
  const list = new SelectList(table, { json: [], text: ordinals }, []);
  const counts = columns.map(() => new Map<string, number>());
  await session.scan(
    `${selectClause(list.expressions, '')} FROM ${quoteTable(table)} LIMIT ${sampledRows}`,
    (cells) => {
      const { text } = list.convert(cells);
      counts.forEach((count, at) => {
        const value = text[ordinals[at]!];
        if (typeof value === 'string') count.set(value, (count.get(value) ?? 0) + 1);
      });
    },
  );
  return counts;
}

/** How many of these values a unique column holds. */
export async function countHeld(session: Session, table: Table, column: string, values: string[]): Promise<number> {
  const keys = values.map((value) => [value]);
  const [row] = await session.query(
    `SELECT COUNT(*) AS n FROM ${quoteTable(table)} WHERE ${matchAny(table, [column], keys)}`,
  );
  return Number(row?.n);
}

type BinaryContent = 'text' | 'bytes' | 'unknown';

/** What binary columns hold. It is `unknown` where the sample has only NULL and empty values. */
export async function sampleBinaryContent(
  session: Session,
  table: Table,
  columns: string[],
): Promise<Map<string, BinaryContent>> {
  const content = new Map<string, BinaryContent>(columns.map((name) => [name, 'unknown']));
  if (columns.length === 0) return content;
  const beginnings = columns.map((name) => `LEFT(${quoteName(name)}, ${sampledBytes})`);
  const isPadded = columns.map((name) => columnNamed(table, name).type.startsWith('binary'));
  await session.scan(`${selectClause(beginnings, '')} FROM ${quoteTable(table)} LIMIT ${sampledRows}`, (cells) => {
    cells.slices([...columns.keys()]).forEach((bytes, at) => {
      const name = columns[at]!;
      const value = bytes && isPadded[at] ? bytes.subarray(0, bytes.findLastIndex((byte) => byte !== 0) + 1) : bytes;
      if (value?.length && content.get(name) !== 'bytes') content.set(name, isText(value) ? 'text' : 'bytes');
    });
  });
  return content;
}

function isText(bytes: Buffer): boolean {
  // A value that was cut can end inside a character.
  const whole =
    bytes.length < sampledBytes
      ? bytes
      : bytes.subarray(
          0,
          bytes.findLastIndex((byte) => byte >> 6 !== 2),
        );
  return isUtf8(whole) && !whole.some((byte) => byte === 0x7f || (byte < 0x20 && ![9, 10, 13].includes(byte)));
}

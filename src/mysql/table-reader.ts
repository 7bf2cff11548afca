import { KeyOrder, type KeyValues } from './key-order.js';
import type { Cells, Session } from './session.js';
import { quoteName, quoteTable } from './sql.js';
import type { Column, Row, Selection, Table } from './table.js';
import { selectedConversion, selectExpression } from './values/selected-cells.js';

export { matchAny } from './sql.js';

/** Plain data: it is saved with the checkpoint. */
export interface Cursor {
  key: KeyValues;
  /** The mean size of the last rows read, from which the next query's LIMIT follows. */
  rowBytes: number;
}

export interface ChunkOptions {
  /** Columns that identify a row. */
  orderBy: string[];
  after?: Cursor | undefined;
  maxRows: number;
  /** Of the values as the server sends them. The row that passes it is the chunk's last. */
  maxBytes: number;
  /** An SQL condition. */
  where?: string | undefined;
}

export interface Chunk {
  rows: Row[];
  /** Undefined at the end. A chunk that ends exactly with the table is followed by an empty one. */
  next?: Cursor;
}

/** How many rows to ask for while their size is unknown and could be anything. */
const probeRows = 32;
const maxUnprobedRowBytes = 128 * 1024;

/** Reads the next rows in key order, with no lock and no transaction. */
export async function readChunk(
  session: Session,
  table: Table,
  selection: Selection,
  { orderBy, after, maxRows, maxBytes, where }: ChunkOptions,
): Promise<Chunk> {
  const order = new KeyOrder(session, table, orderBy);
  const list = new SelectList(table, selection, order.expressions);
  // MySQL sorts whole rows, and fails on one that is larger than its buffer. It allocates only what the rows need.
  const sortsHugeRows = session.flavour === 'mysql' && session.version >= 80012 && order.needsSort && list.canBeHuge;
  const hint = sortsHugeRows ? '/*+ SET_VAR(sort_buffer_size = 1073741824) */ ' : '';
  const select = (expressions: string[], conditions: (string | undefined)[]): string => {
    // The line break ends a comment at the end of a user's condition.
    const filter = conditions.flatMap((condition) => (condition === undefined ? [] : [`(${condition}\n)`]));
    // mysql2 drops the connection at a result column with a name such as __proto__.
    const unnamed = expressions.map((expression) => `${expression} AS ''`);
    return `SELECT ${hint}${unnamed.join(', ')} FROM ${quoteTable(table)} WHERE ${filter.join(' AND ') || 'TRUE'}`;
  };

  const firstLimit = list.canBeHuge ? probeRows : maxRows;
  const rows: Row[] = [];
  let bytes = 0;
  let cursor = after;
  do {
    // A result cannot be abandoned, so rows beyond the budget still cross the network. The LIMIT keeps them few.
    const fitting = cursor ? Math.ceil((maxBytes - bytes + 1) / cursor.rowBytes) : firstLimit;
    const limit = Math.max(1, Math.min(maxRows - rows.length, fitting));
    const conditions = [where, cursor && order.after(cursor.key)];

    // Without an upper bound, each chunk would sort all the rest of the table. Any row makes a correct bound, and
    // the index, read in its own order, gives a close one.
    let bound: KeyValues | undefined;
    if (order.needsSort) {
      const sql = `${select(order.expressions, conditions)} LIMIT ${limit - 1}, 1`;
      await session.scan(sql, (cells) => (bound = order.valuesOf(cells)));
      conditions.push(bound && order.upTo(bound));
    }

    let found = 0;
    let last: Cells | undefined;
    const [rowsBefore, bytesBefore] = [rows.length, bytes];
    await session.scan(`${select(list.expressions, conditions)} ORDER BY ${order.orderBy} LIMIT ${limit}`, (cells) => {
      found++;
      if (last && bytes >= maxBytes) return;
      for (const cell of cells) bytes += cell?.length ?? 0;
      rows.push(list.convert(cells));
      last = cells;
    });

    const kept = rows.length - rowsBefore;
    const key = last && (kept < found || found === limit) ? order.valuesOf(list.keyCells(last)) : bound;
    if (!key) return { rows };
    cursor = { key, rowBytes: Math.ceil((bytes - bytesBefore) / (kept || 1)) || 1 };
  } while (rows.length < maxRows && (bytes < maxBytes || rows.length === 0));
  return { rows, next: cursor };
}

/** The expressions of a chunk's SELECT, each once, and the way from their cells to a `Row`. */
class SelectList {
  readonly expressions: string[] = [];
  readonly canBeHuge: boolean;
  private readonly blank: undefined[];
  private readonly keyPlaces: number[];
  private readonly json: Output[];
  private readonly text: Output[];

  constructor({ columns }: Table, selection: Selection, keyExpressions: string[]) {
    const outputs = (form: 'json' | 'text'): Output[] =>
      selection[form].map((place) => {
        const column = columns[place]!;
        const cell = this.add(selectExpression(column, quoteName(column.name)));
        return { place, cell, convert: selectedConversion(column)[form] };
      });
    this.json = outputs('json');
    this.text = outputs('text');
    this.keyPlaces = keyExpressions.map((expression) => this.add(expression));
    this.blank = columns.map(() => undefined);
    this.canBeHuge = [...selection.json, ...selection.text].some((place) => isUnbounded(columns[place]!));
  }

  convert(cells: Cells): Row {
    const row: Row = { json: this.blank.slice(), text: this.blank.slice() };
    for (const { place, cell, convert } of this.json) {
      const bytes = cells[cell];
      row.json[place] = bytes ? convert(bytes, 0, bytes.length) : 'null';
    }
    for (const { place, cell, convert } of this.text) {
      const bytes = cells[cell];
      row.text[place] = bytes ? convert(bytes, 0, bytes.length) : null;
    }
    return row;
  }

  keyCells(cells: Cells): Cells {
    return this.keyPlaces.map((place) => cells[place] ?? null);
  }

  private add(expression: string): number {
    const place = this.expressions.indexOf(expression);
    return place >= 0 ? place : this.expressions.push(expression) - 1;
  }
}

interface Output {
  place: number;
  cell: number;
  convert: (bytes: Buffer, start: number, end: number) => string;
}

function isUnbounded({ kind, maxBytes = 0 }: Column): boolean {
  return kind === 'json' || kind === 'geometry' || maxBytes > maxUnprobedRowBytes;
}

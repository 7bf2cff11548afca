import type { RowImages } from '../../src/mysql/binlog/row-decoder.js';
import type { Row } from '../../src/mysql/values/row.js';
import { printed } from '../../src/support/bytes.js';

/** A row with its JSON spelled out, so that it can be compared. */
export interface PlainRow {
  json: (string | undefined)[];
  text: Row['text'];
}

export interface PlainChange {
  before?: PlainRow;
  after?: PlainRow;
}

export function plainRow(row: Row): PlainRow {
  return { json: row.text.map((_, place) => printed((out) => row.writeJson(place, out)) || undefined), text: row.text };
}

export function plainChange({ before, after }: RowImages): PlainChange {
  return { ...(before && { before: plainRow(before) }), ...(after && { after: plainRow(after) }) };
}

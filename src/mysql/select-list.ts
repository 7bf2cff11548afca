import type { Cells } from './session.js';
import { quoteName } from './sql.js';
import type { Column, Row, Selection, Table } from './table.js';
import { selectedConversion, selectExpression } from './values/selected-cells.js';

/** How many rows to ask for while their size is unknown and could be anything. */
const probeRows = 32;
const maxUnprobedRowBytes = 128 * 1024;

/** The expressions of a SELECT, each once, and the way from their cells to a `Row`. */
export class SelectList {
  readonly expressions: string[] = [];
  readonly firstLimit: number;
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
    const canBeHuge = [...selection.json, ...selection.text].some((place) => isUnbounded(columns[place]!));
    this.firstLimit = canBeHuge ? probeRows : Infinity;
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

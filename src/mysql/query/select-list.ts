import type { Column, Selection, Table } from '../../model/table.js';
import type { Session } from '../connection/session.js';
import type { ValueConverter } from '../values/conversion.js';
import { Row, RowLayout } from '../values/row.js';
import { selectedConversion, selectExpression } from '../values/selected-cells.js';
import type { Cells } from './cells.js';
import { quoteName } from './sql.js';

const maxOrdinaryValueBytes = 128 * 1024;

/** The expressions of a SELECT, each once, and the way from their cells to a `Row`. */
export class SelectList {
  readonly expressions: string[] = [];
  readonly canBeHuge: boolean;
  private readonly layout: RowLayout;
  private readonly keyOrdinals: number[];
  private readonly json: Output[];
  private readonly text: Output[];

  constructor({ columns }: Table, selection: Selection, keyExpressions: string[]) {
    const outputs = (form: 'json' | 'text'): Output[] =>
      selection[form].map((ordinal) => {
        const column = columns[ordinal]!;
        const cell = this.add(selectExpression(column, sqlOf(column)));
        return { ordinal, cell, conversion: selectedConversion(column) };
      });
    this.json = outputs('json');
    this.text = outputs('text');
    this.keyOrdinals = keyExpressions.map((expression) => this.add(expression));
    const printers = new Map(this.json.map(({ ordinal, conversion }) => [ordinal, conversion.json]));
    this.layout = new RowLayout(columns.map((_, ordinal) => printers.get(ordinal)));
    this.canBeHuge = [...selection.json, ...selection.text].some((ordinal) => isUnbounded(columns[ordinal]!));
  }

  /** MySQL sorts whole rows, and fails on one that is larger than its buffer. It allocates only what the rows need. */
  sortHint({ flavour, version }: Session): string {
    const needsRoom = flavour === 'mysql' && version >= 80012 && this.canBeHuge;
    return needsRoom ? '/*+ SET_VAR(sort_buffer_size = 1073741824) */ ' : '';
  }

  convert(cells: Cells): Row {
    const row = new Row(this.layout, cells.bytes);
    for (const { ordinal, cell } of this.json) cells.locate(cell, row, ordinal);
    for (const { ordinal, cell, conversion } of this.text) row.text[ordinal] = cells.convert(cell, conversion.text);
    return row;
  }

  keyCells(cells: Cells): (Buffer | null)[] {
    return cells.slices(this.keyOrdinals);
  }

  private add(expression: string): number {
    const ordinal = this.expressions.indexOf(expression);
    return ordinal >= 0 ? ordinal : this.expressions.push(expression) - 1;
  }
}

/** The results have no names, because mysql2 drops the connection at one such as __proto__. */
export function selectClause(expressions: string[], hint: string): string {
  return `SELECT ${hint}${expressions.map((expression) => `${expression} AS ''`).join(', ')}`;
}

/** An expression can give any character set, and so it is asked for the one that `Session.describe` names. */
function sqlOf({ name, expression, kind, charset }: Column): string {
  if (expression === undefined) return quoteName(name);
  // A BIT comes out of some functions as bytes, and out of others as digits.
  if (kind === 'bit') return `UNHEX(LPAD(HEX(CAST(${expression} AS UNSIGNED)), 16, '0'))`;
  return charset === undefined ? expression : `CONVERT(${expression} USING ${charset})`;
}

interface Output {
  ordinal: number;
  cell: number;
  conversion: ValueConverter;
}

function isUnbounded({ kind, maxBytes = 0 }: Column): boolean {
  return kind === 'json' || kind === 'geometry' || maxBytes > maxOrdinaryValueBytes;
}

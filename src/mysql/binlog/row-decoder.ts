import type { Selection, Table } from '../../model/table.js';
import { appended } from '../../support/appended.js';
import { Row, RowLayout } from '../values/row.js';
import { bitAt, bitmapBytes, ByteReader } from './byte-reader.js';
import { cellBytes, cellConversion, type CellConversion } from './cells.js';
import { BinlogError, type RowsEvent, type TableShape } from './events.js';
import { inflateEventPart } from './inflate.js';
import { readLoggedColumns, type LoggedColumn } from './logged-columns.js';
import { placeColumns, rowEndOrdinal } from './shape-check.js';

/**
 * An insert has only `after`, and a delete only `before`. Go by these and not by the event's operation: a
 * system-versioned table logs a delete as an update.
 */
export interface RowImages {
  before?: Row;
  after?: Row;
}

export interface RowDecoder {
  decode(event: RowsEvent): RowImages[];
}

/** Throws `ShapeMismatchError` if rows of this shape were not written under this definition of the table. */
export function compileRowDecoder(table: Table, shape: TableShape, selection: Selection): RowDecoder {
  const logged = readLoggedColumns(shape);
  return new CompiledDecoder(table, logged, placeColumns(table, logged, shape.flavour), selection);
}

/** What to do with one column of an image. */
interface ColumnStep {
  ordinal: number;
  bytes: number;
  prefixed: boolean;
  json: CellConversion['json'] | undefined;
  text: CellConversion['text'] | undefined;
  /** Its ordinal among the table's binary JSON columns, or -1. */
  jsonOrdinal: number;
  isRowEnd: boolean;
}

const partialJsonOption = 1;

class CompiledDecoder implements RowDecoder {
  private readonly steps: ColumnStep[];
  private readonly layout: RowLayout;
  private readonly jsonColumns: number;
  /** Whether the last image read is of a current row. Only a system-versioned table has others. */
  private isCurrent = true;

  constructor(table: Table, logged: LoggedColumn[], ordinals: number[], selection: Selection) {
    const rowEnd = rowEndOrdinal(table);
    let jsonColumns = 0;
    this.steps = logged.map((found, position) => {
      const ordinal = ordinals[position]!;
      const column = table.columns[ordinal];
      const [json, text] = [selection.json.includes(ordinal), selection.text.includes(ordinal)];
      // What is logged for a virtual column can be stale or missing, with nothing to show it.
      const conversion = column && !column.virtual && (json || text) ? cellConversion(column, found) : undefined;
      return {
        ordinal,
        bytes: cellBytes(column, found),
        prefixed: found.prefixed ?? false,
        json: json ? conversion?.json : undefined,
        text: text ? conversion?.text : undefined,
        jsonOrdinal: found.type === 'json' ? jsonColumns++ : -1,
        isRowEnd: ordinal === rowEnd,
      };
    });
    this.jsonColumns = jsonColumns;
    const printerOf = (_: unknown, ordinal: number): ColumnStep['json'] =>
      this.steps.find((step) => step.ordinal === ordinal)?.json;
    this.layout = new RowLayout(table.columns.map(printerOf));
  }

  decode({ operation, encoding, body }: RowsEvent): RowImages[] {
    let reader = new ByteReader(body);
    if (reader.packed() !== this.steps.length) {
      throw new BinlogError('damaged', 'its rows have another number of columns than their table map');
    }
    const beforeSteps = operation === 'insert' ? undefined : this.readPresentColumns(reader);
    const afterSteps = operation === 'delete' ? undefined : this.readPresentColumns(reader);
    if (encoding === 'compressed') reader = new ByteReader(inflateEventPart(reader));

    // A minimal image of a row of nothing but defaults takes no bytes, so not even its number is known.
    if (reader.remaining === 0 && !beforeSteps && afterSteps?.length === 0)
      return [{ after: new Row(this.layout, reader.bytes) }];
    // The server leaves a column out of an after image only if the statement did not write it.
    const unwritten =
      afterSteps === this.steps ? undefined : beforeSteps?.filter((step) => !afterSteps?.includes(step));

    let changes: RowImages[] = [];
    while (reader.remaining > 0) {
      const start = reader.offset;
      const change: RowImages = { before: undefined, after: undefined };
      this.isCurrent = true;
      const before = beforeSteps && this.readImage(reader, beforeSteps);
      if (before && this.isCurrent) change.before = before;
      if (afterSteps) {
        const diffs = encoding === 'partial-json' ? this.findDiffBitmap(reader) : undefined;
        const after = this.readImage(reader, afterSteps, diffs, before);
        if (before && unwritten) for (const step of unwritten) copyColumn(before, after, step);
        if (this.isCurrent) change.after = after;
      }
      if (reader.offset === start) throw new BinlogError('damaged', 'its rows have bytes and no columns');
      if (change.before ?? change.after) changes = appended(changes, change);
    }
    return changes;
  }

  private readPresentColumns(reader: ByteReader): ColumnStep[] {
    const { steps } = this;
    const bitmap = reader.skip(bitmapBytes(steps.length));
    let present = 0;
    while (present < steps.length && bitAt(reader.bytes, bitmap, present)) present++;
    return present === steps.length ? steps : steps.filter((_, position) => bitAt(reader.bytes, bitmap, position));
  }

  /** The start of the bitmap of JSON columns that hold a difference and not a value. */
  private findDiffBitmap(reader: ByteReader): number | undefined {
    const options = reader.packed();
    if (options > partialJsonOption) throw new BinlogError('unsupported', `its rows have the options ${options}`);
    return options === partialJsonOption ? reader.skip(bitmapBytes(this.jsonColumns)) : undefined;
  }

  private readImage(reader: ByteReader, steps: ColumnStep[], diffs?: number, before?: Row): Row {
    const { bytes } = reader;
    const row = new Row(this.layout, bytes);
    const nulls = reader.skip(bitmapBytes(steps.length));
    for (let present = 0; present < steps.length; present++) {
      const step = steps[present]!;
      if (bitAt(bytes, nulls, present)) {
        if (step.json) row.setNull(step.ordinal);
        if (step.text) row.text[step.ordinal] = null;
        continue;
      }
      const start = reader.skip(step.prefixed ? reader.uint(step.bytes) : step.bytes);
      if (diffs !== undefined && step.jsonOrdinal >= 0 && bitAt(bytes, diffs, step.jsonOrdinal)) {
        // A JSON column that did not change is logged as an empty difference. Others are not applied.
        if (before && reader.offset === start) copyColumn(before, row, step);
        continue;
      }
      if (step.json) row.setValue(step.ordinal, start, reader.offset);
      if (step.text) row.text[step.ordinal] = step.text(bytes, start, reader.offset);
      if (step.isRowEnd) this.isCurrent = isEndOfTime(bytes.toString('hex', start, reader.offset));
    }
    return row;
  }
}

function copyColumn(from: Row, to: Row, { ordinal, json, text }: ColumnStep): void {
  if (json ?? text) to.copyColumn(from, ordinal);
}

/** The last TIMESTAMP(6), which is in 2038 before MariaDB 11.5 and in 2106 since, or the last transaction id. */
function isEndOfTime(hex: string): boolean {
  return hex === '7fffffff0f423f' || hex === 'ffffffff0f423f' || hex === 'ffffffffffffffff';
}

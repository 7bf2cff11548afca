import { Bytes, nullJson } from '../../support/bytes.js';
import type { Print } from './conversion.js';

const isAbsent = -2;
const isNull = -1;

/** What all rows of one reading share. */
export class RowLayout {
  readonly blankText: undefined[];
  readonly blankBounds: number[];

  /** @param printers by column, for those whose JSON is selected */
  constructor(readonly printers: (Print | undefined)[]) {
    this.blankText = printers.map(() => undefined);
    this.blankBounds = printers.flatMap(() => [isAbsent, isAbsent]);
  }
}

/**
 * A row, left in the bytes that brought it. Columns are named by their ordinal in `Table.columns`. A selected column is
 * absent where a binlog event does not say what it holds; such a row has to be read from the table.
 */
export class Row {
  /** The value as a part of a key: distinct for distinct values, null for NULL, and accepted by `literalOf`. */
  readonly text: (string | null | undefined)[];
  /** The start and the end of each value whose JSON is selected. */
  private readonly bounds: number[];

  constructor(
    private readonly layout: RowLayout,
    private readonly bytes: Buffer,
  ) {
    this.text = layout.blankText.slice();
    this.bounds = layout.blankBounds.slice();
  }

  setValue(ordinal: number, start: number, end: number): void {
    this.bounds[2 * ordinal] = start;
    this.bounds[2 * ordinal + 1] = end;
  }

  setNull(ordinal: number): void {
    this.setValue(ordinal, isNull, isNull);
  }

  /** @param other lies in the same bytes */
  copyColumn(other: Row, ordinal: number): void {
    this.text[ordinal] = other.text[ordinal];
    this.setValue(ordinal, other.bounds[2 * ordinal]!, other.bounds[2 * ordinal + 1]!);
  }

  /** Adds the value as a document has it, on one line. @returns false, having added nothing, if it is not known */
  writeJson(ordinal: number, out: Bytes): boolean {
    const start = this.bounds[2 * ordinal]!;
    const { length } = out;
    if (start >= 0) this.layout.printers[ordinal]!(this.bytes, start, this.bounds[2 * ordinal + 1]!, out);
    else if (start === isNull) out.append(nullJson);
    return out.length > length;
  }

  /** Whether the stored values are not known to be equal. @returns undefined where this row's is absent */
  differsFrom(other: Row, ordinal: number): boolean | undefined {
    const start = this.bounds[2 * ordinal]!;
    const otherStart = other.bounds[2 * ordinal]!;
    if (start === isAbsent) return undefined;
    if (start < 0 || otherStart < 0) return start !== otherStart;
    const length = this.bounds[2 * ordinal + 1]! - start;
    if (length !== other.bounds[2 * ordinal + 1]! - otherStart) return true;
    for (let at = 0; at < length; at++) if (this.bytes[start + at] !== other.bytes[otherStart + at]) return true;
    return false;
  }
}

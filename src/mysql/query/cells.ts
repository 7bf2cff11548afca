import type { Convert } from '../values/conversion.js';
import type { Row } from '../values/row.js';

const isNull = -1;
const lengthMarkers = { null: 0xfb, twoBytes: 0xfc, threeBytes: 0xfd };

/** One row of the text protocol, read where it lies. It serves the next row too: what is kept has to be converted. */
export class Cells {
  /** Of all its values. */
  byteLength = 0;
  bytes: Buffer = Buffer.alloc(0);
  /** The start and the end of each. */
  private readonly bounds: number[] = [];

  /** Takes the row in a packet. */
  point(bytes: Buffer, start: number, end: number): this {
    this.bytes = bytes;
    this.byteLength = 0;
    for (let at = start, bound = 0; at < end; bound += 2) {
      const first = bytes[at++]!;
      let length = first === lengthMarkers.null ? 0 : first;
      if (first > lengthMarkers.null) {
        const width = first === lengthMarkers.twoBytes ? 2 : first === lengthMarkers.threeBytes ? 3 : 8;
        length = bytes.readUIntLE(at, Math.min(width, 6));
        at += width;
      }
      this.bounds[bound] = first === lengthMarkers.null ? isNull : at;
      this.bounds[bound + 1] = at += length;
      this.byteLength += length;
    }
    return this;
  }

  convert<T>(ordinal: number, convert: Convert<T>): T | null {
    const start = this.bounds[2 * ordinal] ?? isNull;
    return start === isNull ? null : convert(this.bytes, start, this.bounds[2 * ordinal + 1]!);
  }

  /** Tells a row in the same bytes where one of its values lies. */
  locate(ordinal: number, row: Row, column: number): void {
    const start = this.bounds[2 * ordinal] ?? isNull;
    if (start === isNull) row.setNull(column);
    else row.setValue(column, start, this.bounds[2 * ordinal + 1]!);
  }

  /** Has another hold this row. */
  copyTo(other: Cells): Cells {
    other.bytes = this.bytes;
    other.byteLength = this.byteLength;
    for (let bound = 0; bound < this.bounds.length; bound++) other.bounds[bound] = this.bounds[bound]!;
    return other;
  }

  slices(ordinals: number[]): (Buffer | null)[] {
    return ordinals.map((ordinal) => this.convert(ordinal, (bytes, start, end) => bytes.subarray(start, end)));
  }
}

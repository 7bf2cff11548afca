import { BinlogError } from './events.js';

/** Reads little-endian fields in order, and never past its end. */
export class ByteReader {
  constructor(
    readonly bytes: Buffer,
    public offset = 0,
    readonly end = bytes.length,
  ) {}

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Returns where the skipped bytes start. */
  skip(length: number): number {
    if (length < 0 || length > this.remaining) throw new BinlogError('damaged', 'a field runs past its end');
    const start = this.offset;
    this.offset += length;
    return start;
  }

  /** Of one to six bytes. */
  uint(length: number): number {
    const start = this.skip(length);
    let value = 0;
    for (let at = this.offset - 1; at >= start; at--) value = value * 256 + this.bytes[at]!;
    return value;
  }

  uint64(): bigint {
    const start = this.offset;
    const low = this.uint(4);
    const high = this.uint(4);
    return high === 0 ? BigInt(low) : this.bytes.readBigUInt64LE(start);
  }

  /** The protocol's length-encoded integer. */
  packed(): number {
    const first = this.uint(1);
    if (first < 251) return first;
    if (first === 252) return this.uint(2);
    if (first === 253) return this.uint(3);
    if (first === 254) return Number(this.uint64());
    throw new BinlogError('damaged', `a length starts with the byte ${first}`);
  }

  slice(length = this.remaining): Buffer {
    return this.bytes.subarray(this.skip(length), this.offset);
  }

  text(length = this.remaining, encoding: BufferEncoding = 'utf8'): string {
    return this.bytes.toString(encoding, this.skip(length), this.offset);
  }

  restEquals(other: Buffer): boolean {
    const { bytes, offset, remaining } = this;
    if (other.length !== remaining) return false;
    for (let at = 0; at < remaining; at++) if (bytes[offset + at] !== other[at]) return false;
    return true;
  }

  /** A reader of the next bytes, which this one then skips. */
  part(length: number): ByteReader {
    return new ByteReader(this.bytes, this.skip(length), this.offset);
  }

  /** Fields of a type, a length and a value, up to the end or the type 0. */
  fields(): Map<number, ByteReader> {
    const fields = new Map<number, ByteReader>();
    while (this.remaining > 0) {
      const type = this.packed();
      if (type === 0) break;
      fields.set(type, this.part(this.packed()));
    }
    return fields;
  }
}

/** Of a bitmap that counts from the low bit of its first byte. */
export function bitAt(bytes: Buffer, start: number, ordinal: number): boolean {
  return (bytes[start + (ordinal >> 3)]! & (1 << (ordinal & 7))) !== 0;
}

export function bitmapBytes(bits: number): number {
  return Math.ceil(bits / 8);
}

import { printed } from '../../support/bytes.js';
import { quote } from '../../support/quote.js';
import { ByteReader } from './byte-reader.js';
import { decimalBytes, decimalPrinter } from './decimal-cells.js';
import { BinlogError } from './events.js';
import { writeFraction, writePackedClock, writePackedDate } from './temporal-cells.js';

const types = {
  smallObject: 0,
  largeObject: 1,
  smallArray: 2,
  largeArray: 3,
  literal: 4,
  int16: 5,
  uint16: 6,
  int32: 7,
  uint32: 8,
  int64: 9,
  uint64: 10,
  double: 11,
  string: 12,
  opaque: 15,
};
const opaqueTypes = { timestamp: 7, date: 10, time: 11, datetime: 12, decimal: 246 };
const literals = ['null', 'true', 'false'];
/** Well beyond the 100 levels that MySQL stores. */
const maxDepth = 200;

/** Prints MySQL's binary JSON exactly as the server does, so that what SELECT returns needs no rewriting. */
export function binaryJsonText(bytes: Buffer, start: number, end: number, bareDoubles = false): string {
  // A NOT NULL column that was given no value is empty, and reads as null.
  if (start === end) return 'null';
  const reader = new ByteReader(bytes, start, end);
  return new Printer(end - start, bareDoubles).value(reader.uint(1), reader, 0);
}

function damaged(found: string): BinlogError {
  return new BinlogError('damaged', `a JSON value ${found}`);
}

class Printer {
  constructor(
    private unreadBytes: number,
    private readonly bareDoubles: boolean,
  ) {}

  value(type: number, reader: ByteReader, depth: number): string {
    const { bytes } = reader;
    switch (type) {
      case types.smallObject:
      case types.largeObject:
      case types.smallArray:
      case types.largeArray:
        return this.container(type, reader, depth);
      case types.literal: {
        const literal = literals[reader.uint(1)];
        if (literal === undefined) throw damaged('has an unknown literal');
        return literal;
      }
      case types.int16:
        return String(bytes.readInt16LE(reader.skip(2)));
      case types.uint16:
        return String(reader.uint(2));
      case types.int32:
        return String(bytes.readInt32LE(reader.skip(4)));
      case types.uint32:
        return String(reader.uint(4));
      case types.int64:
        return String(bytes.readBigInt64LE(reader.skip(8)));
      case types.uint64:
        return String(reader.uint64());
      case types.double:
        return doubleText(bytes.readDoubleLE(reader.skip(8)), this.bareDoubles ? '' : '.0');
      case types.string:
        return quote(reader.text(this.spend(readLength(reader))));
      case types.opaque:
        return opaqueText(reader.uint(1), reader.part(this.spend(readLength(reader))));
      default:
        throw damaged(`has the unknown type ${type}`);
    }
  }

  private container(type: number, reader: ByteReader, depth: number): string {
    if (depth > maxDepth) throw damaged('is nested too deeply');
    const isObject = type <= types.largeObject;
    const width = type === types.largeObject || type === types.largeArray ? 4 : 2;
    const start = reader.offset;
    const count = reader.uint(width);
    const entries = reader.part(reader.uint(width) - 2 * width);
    const keys = entries.part(this.spend(isObject ? count * (width + 2) : 0));
    const values = entries.part(this.spend(count * (width + 1)));
    const at = (offset: number): ByteReader => new ByteReader(reader.bytes, start + offset, entries.end);

    let text = '';
    for (let ordinal = 0; ordinal < count; ordinal++) {
      if (ordinal > 0) text += ', ';
      if (isObject) text += `${quote(at(keys.uint(width)).text(this.spend(keys.uint(2))))}: `;
      const member = values.uint(1);
      const inlined = member >= types.literal && member <= (width === 4 ? types.uint32 : types.uint16);
      text += this.value(member, inlined ? values.part(width) : at(values.uint(width)), depth + 1);
    }
    return isObject ? `{${text}}` : `[${text}]`;
  }

  // Damaged offsets can point at the same bytes again and again, which would print without end.
  private spend(length: number): number {
    this.unreadBytes -= length;
    if (this.unreadBytes < 0) throw damaged('holds more than fits in it');
    return length;
  }
}

/** Seven bits to a byte, the lowest first. */
function readLength(reader: ByteReader): number {
  let length = 0;
  for (let shift = 0; shift < 35; shift += 7) {
    const byte = reader.uint(1);
    length += (byte & 0x7f) * 2 ** shift;
    if (byte < 0x80) return length;
  }
  throw damaged('has a length without an end');
}

function doubleText(value: number, wholeSuffix: string): string {
  if (!Number.isFinite(value)) throw damaged('has a number that is not finite');
  const [mantissa = '', power] = Math.abs(value).toExponential().split('e');
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const digits = mantissa.replace('.', '');
  const point = Number(power) + 1;
  if (point < -14 || (point > 15 && point >= digits.length)) return `${sign}${mantissa}e${point - 1}`;
  if (point <= 0) return `${sign}0.${'0'.repeat(-point)}${digits}`;
  if (point >= digits.length) return sign + digits.padEnd(point, '0') + wholeSuffix;
  return `${sign}${digits.slice(0, point)}.${digits.slice(point)}`;
}

/** A value of an SQL type that JSON has no word for. */
function opaqueText(type: number, reader: ByteReader): string {
  if (type === opaqueTypes.decimal) {
    const [digits, scale] = [reader.uint(1), reader.uint(1)];
    if (digits === 0 || scale > digits) throw damaged(`has a DECIMAL(${digits},${scale})`);
    const start = reader.skip(decimalBytes(digits, scale));
    return printed((out) => decimalPrinter(digits, scale)(reader.bytes, start, reader.offset, out));
  }
  if (!Object.values(opaqueTypes).includes(type)) {
    return quote(`base64:type${type}:${reader.text(reader.remaining, 'base64').replace(/.{76}(?=.)/g, '$&\n')}`);
  }

  const signed = BigInt.asIntN(64, reader.uint64());
  const packed = signed < 0n ? -signed : signed;
  const clock = (mask: bigint): string =>
    printed((out) => {
      writePackedClock(out, Number((packed >> 24n) & mask));
      writeFraction(out, Number(packed & 0xffffffn), 6);
    });
  if (type === opaqueTypes.time) return `"${signed < 0n ? '-' : ''}${clock(0x3fffffn)}"`;
  const date = printed((out) => writePackedDate(out, Number(packed >> 41n)));
  return type === opaqueTypes.date ? `"${date}"` : `"${date} ${clock(0x1ffffn)}"`;
}

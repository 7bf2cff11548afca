import { baseType, type Column } from '../../model/table.js';
import { minus } from '../../support/ascii.js';
import { Bytes } from '../../support/bytes.js';
import { quote } from '../../support/quote.js';
import { inet4Text, inet6Text, uuidText } from '../values/addresses.js';
import {
  floatText,
  fromPrint,
  fromStoredBytes,
  fromText,
  labelDecoder,
  setJson,
  type Print,
  type ValueConverter,
} from '../values/conversion.js';
import { binaryJsonText } from './binary-json.js';
import { bitAt, ByteReader } from './byte-reader.js';
import { decimalPrinter } from './decimal-cells.js';
import { BinlogError } from './events.js';
import { inflateColumn } from './inflate.js';
import type { LoggedColumn } from './logged-columns.js';
import { datetimePrinter, oldTemporalFormats, printDate, timePrinter, timestampPrinter } from './temporal-cells.js';

/** Gives undefined where the event does not say what the value is. */
export type CellConversion = ValueConverter<string | undefined>;

/** The size of each of a column's values, or of the length before each. */
export function cellBytes(column: Column | undefined, { type, bytes }: LoggedColumn): number {
  if (type !== 'old datetime' && type !== 'old timestamp' && type !== 'old time') return bytes;
  return oldTemporalFormats[type].bytesByScale[column?.scale ?? 0]!;
}

/** For a column that has passed the shape check. */
export function cellConversion(column: Column, logged: LoggedColumn): CellConversion {
  const { scale = 0 } = column;
  switch (logged.type) {
    case 'integer':
      return fromPrint(column, integerPrinter(logged.bytes, column.unsigned));
    case 'year': {
      const modulus = column.type === 'year(2)' ? 100 : Infinity;
      return fromPrint(column, (bytes, start, _end, out) =>
        out.digits(bytes[start] === 0 ? 0 : (1900 + bytes[start]!) % modulus),
      );
    }
    case 'decimal':
      return fromPrint(column, decimalPrinter(column.length ?? 0, scale));
    case 'float':
      return fromText(column, (bytes, start) => floatText(finite(bytes.readFloatLE(start))));
    case 'double':
      return fromText(column, (bytes, start) => String(finite(bytes.readDoubleLE(start))));
    case 'date':
      return fromPrint(column, printDate);
    case 'datetime':
      return fromPrint(column, datetimePrinter(scale));
    case 'timestamp':
      return fromPrint(column, timestampPrinter(scale));
    case 'time':
      return fromPrint(column, timePrinter(scale));
    case 'old datetime':
    case 'old timestamp':
    case 'old time':
      return fromPrint(column, oldTemporalFormats[logged.type].printer(scale));
    case 'enum':
      return enumConversion(labelsOf(column, logged), logged.bytes);
    case 'set':
      return setConversion(labelsOf(column, logged));
    case 'json':
      return fromText(column, (bytes, start, end) => binaryJsonText(bytes, start, end, column.bareDoubles));
    case 'char':
      return column.charset === undefined ? paddedConversion(column, logged.sizes[0]!) : fromStoredBytes(column);
    case 'bit':
    case 'varchar':
    case 'blob':
    case 'geometry':
    case 'vector':
      if (!logged.compressed) return fromStoredBytes(column);
      return restoring(fromStoredBytes(column), (bytes, start, end) =>
        inflateColumn(new ByteReader(bytes, start, end)),
      );
  }
}

function finite(value: number): number {
  if (!Number.isFinite(value)) throw new BinlogError('damaged', `a column holds ${value}`);
  return value;
}

function integerPrinter(length: number, unsigned: boolean): Print {
  if (length < 8) {
    return (bytes, start, _end, out) => {
      const value = unsigned ? bytes.readUIntLE(start, length) : bytes.readIntLE(start, length);
      if (value < 0) out.byte(minus);
      out.digits(Math.abs(value));
    };
  }
  return (bytes, start, _end, out) => {
    // Most values fit a double, which prints several times as fast as a BigInt.
    const high = bytes.readUInt32LE(start + 4);
    if (high < 2 ** 21) out.digits(high * 2 ** 32 + bytes.readUInt32LE(start));
    else out.text(String(unsigned ? bytes.readBigUInt64LE(start) : bytes.readBigInt64LE(start)));
  };
}

function labelsOf(column: Column, logged: LoggedColumn): (string | undefined)[] {
  const decode = labelDecoder(column);
  const labels = logged.labels?.map((label) => decode(label, 0, label.length)) ?? column.labels ?? [];
  return labels.map((label) => label ?? undefined);
}

function enumConversion(labels: (string | undefined)[], length: number): CellConversion {
  // Index 0 marks a value that was not among the labels, and reads as the empty string.
  const texts = ['', ...labels];
  const jsons = texts.map((text) => Bytes.of(text === undefined ? '' : quote(text)));
  return {
    text: (bytes, start) => texts[bytes.readUIntLE(start, length)],
    json(bytes, start, _end, out) {
      const json = jsons[bytes.readUIntLE(start, length)];
      if (json) out.append(json);
    },
  };
}

function setConversion(labels: (string | undefined)[]): CellConversion {
  const text: CellConversion['text'] = (bytes, start, end) => {
    const members: string[] = [];
    for (let ordinal = 0; ordinal < 8 * (end - start); ordinal++) {
      if (!bitAt(bytes, start, ordinal)) continue;
      const label = labels[ordinal];
      if (label === undefined) return undefined;
      if (label !== '') members.push(label);
    }
    return members.join();
  };
  return {
    text,
    json(bytes, start, end, out) {
      const members = text(bytes, start, end);
      if (members !== undefined) out.text(setJson(members));
    },
  };
}

// The binlog drops the trailing zero bytes of BINARY(n), UUID and INET values. SELECT returns them.
function paddedConversion(column: Column, length: number): CellConversion {
  const print = { uuid: (bytes: Buffer) => uuidText(bytes.toString('hex')), inet4: inet4Text, inet6: inet6Text }[
    baseType(column)
  ];
  return restoring(print ? fromText(column, print) : fromStoredBytes(column), (bytes, start, end) => {
    if (end - start > length) throw new BinlogError('damaged', `a value is too long for ${column.type}`);
    const padded = Buffer.allocUnsafe(length);
    return padded.fill(0, bytes.copy(padded, 0, start, end));
  });
}

function restoring(
  conversion: ValueConverter,
  restore: (bytes: Buffer, start: number, end: number) => Buffer,
): CellConversion {
  return {
    text(bytes, start, end) {
      const stored = restore(bytes, start, end);
      return conversion.text(stored, 0, stored.length);
    },
    json(bytes, start, end, out) {
      const stored = restore(bytes, start, end);
      conversion.json(stored, 0, stored.length, out);
    },
  };
}

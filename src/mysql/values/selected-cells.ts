import { baseType, type Column } from '../../model/table.js';
import { minus, point, timeMark, zero, zoneMark } from '../../support/ascii.js';
import {
  floatText,
  fromLabel,
  fromPrint,
  fromStoredBytes,
  fromText,
  labelDecoder,
  latin1,
  type Convert,
  type Print,
  type ValueConverter,
} from './conversion.js';

/** What to SELECT for a column, given as quoted SQL, so that `selectedConversion` gets all of its value. */
export function selectExpression({ kind }: Column, name: string): string {
  // As a column, a FLOAT is printed to six digits, and a DOUBLE(m,d) to d places. A product is printed in full.
  return kind === 'float' || kind === 'double' ? `${name} * 1e0` : name;
}

/** Functions that were made anew for each query would be compiled anew, too. */
const conversions = new WeakMap<Column, ValueConverter>();

/** For the cells of `Session.scan`. */
export function selectedConversion(column: Column): ValueConverter {
  if (!conversions.has(column)) conversions.set(column, conversionOf(column));
  return conversions.get(column)!;
}

function conversionOf(column: Column): ValueConverter {
  const reading = (rewrite: (printed: string) => string, decode: Convert = latin1): ValueConverter =>
    fromText(column, (bytes, start, end) => rewrite(decode(bytes, start, end)));

  switch (column.kind) {
    case 'integer':
    case 'year':
    case 'decimal':
      return fromPrint(column, printNumber);
    case 'float':
      return reading((printed) => floatText(Math.fround(Number(printed))));
    case 'double':
      return reading((printed) => String(Number(printed)));
    case 'datetime':
      return fromPrint(column, printDatetime);
    case 'timestamp':
      return fromPrint(column, printTimestamp);
    case 'date':
    case 'time':
      return fromPrint(column, (bytes, start, end, out) => out.appendBuffer(bytes, start, end));
    case 'uuid':
    case 'inet':
      return fromText(column, latin1);
    case 'enum':
      return fromLabel(column);
    case 'set':
      // Servers differ on whether an empty label leaves a comma behind.
      return reading((printed) => printed.split(',').filter(Boolean).join(), labelDecoder(column));
    case 'json':
      if (baseType(column) !== 'json') return fromStoredBytes(column);
      // MySQL breaks the base64 of a binary value into lines, and does not escape the breaks.
      return fromText(column, (bytes, start, end) => bytes.toString('utf8', start, end).replaceAll('\n', '\\n'));
    case 'bit':
    case 'string':
    case 'text':
    case 'binary':
    case 'geometry':
    case 'vector':
      return fromStoredBytes(column);
  }
}

/** Without the padding of ZEROFILL, which JSON forbids, and without the sign of a zero. */
const printNumber: Print = (bytes, start, end, out) => {
  let from = start;
  while (bytes[from] === zero && from + 1 < end && bytes[from + 1] !== point) from++;
  if (bytes[from] === minus && isZero(bytes, from + 1, end)) from++;
  out.appendBuffer(bytes, from, end);
};

function isZero(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if (bytes[at] !== zero && bytes[at] !== point) return false;
  return true;
}

const printDatetime: Print = (bytes, start, end, out) => {
  const space = out.length + 'YYYY-MM-DD'.length;
  out.appendBuffer(bytes, start, end);
  out.buffer[space] = timeMark;
};

const printTimestamp: Print = (bytes, start, end, out) => {
  printDatetime(bytes, start, end, out);
  out.byte(zoneMark);
};

import { isUtf8 } from 'node:buffer';
import type { Column } from '../../model/table.js';
import { quotationMark } from '../../support/ascii.js';
import { printed, type Bytes } from '../../support/bytes.js';
import { RowtideError } from '../../support/errors.js';
import { quote } from '../../support/quote.js';
import { charsetNamed, decodeKey, type Charset } from './charsets.js';
import { geoJson } from './geometry.js';
import { writeJsonString } from './json-string.js';

export type Convert<Result = string> = (bytes: Buffer, start: number, end: number) => Result;

/** Adds the text of a value to `out`. */
export type Print = (bytes: Buffer, start: number, end: number, out: Bytes) => void;

/**
 * From the bytes of a value to its forms in a `Row`. The binlog and SELECT write some types differently: each has
 * its own reader of those, which gives the value's text. All that comes after, and all other types, is shared here.
 */
export interface ValueConverter<Text = string> {
  text: Convert<Text>;
  /** Adds nothing where `text` would give undefined. */
  json: Print;
}

export const latin1: Convert = (bytes, start, end) => bytes.toString('latin1', start, end);

/** For exact numbers, dates and times, which most tables are full of, and which need no escapes. */
export function fromPrint({ kind }: Column, print: Print): ValueConverter {
  const text: Convert = (bytes, start, end) => printed((out) => print(bytes, start, end, out));
  if (!['date', 'datetime', 'timestamp', 'time'].includes(kind)) return { text, json: print };
  return {
    text,
    json(bytes, start, end, out) {
      const { length } = out;
      out.byte(quotationMark);
      print(bytes, start, end, out);
      if (kind === 'time' || isRealDate(out.buffer, length + 1)) return out.byte(quotationMark);
      out.length = length;
      out.text('null');
    },
  };
}

export function fromText(column: Column, text: Convert): ValueConverter {
  const toJson = jsonOfText(column);
  return withJson(text, (bytes, start, end) => toJson(text(bytes, start, end)));
}

function withJson(text: Convert, json: Convert): ValueConverter {
  return { text, json: (bytes, start, end, out) => out.text(json(bytes, start, end)) };
}

/** For the types that the binlog and SELECT both give as they are stored. */
export function fromStoredBytes(column: Column): ValueConverter {
  const hex: Convert = (bytes, start, end) => bytes.toString('hex', start, end);
  switch (column.kind) {
    case 'binary':
      return withJson(hex, (bytes, start, end) => `"${bytes.toString('base64', start, end)}"`);
    case 'geometry':
      return withJson(hex, (bytes, start, end) => geoJson(bytes.subarray(start, end)));
    case 'vector':
      return withJson(hex, vectorJson);
    case 'bit':
      return fromText(column, bitsText);
    default: {
      const charset = charsetOf(column);
      const text: Convert = (bytes, start, end) => decodeKey(charset, bytes, start, end);
      if (column.kind !== 'json') return { text, json: stringPrinter(charset) };
      return withJson(text, (bytes, start, end) => checkedJson(charset.decode(bytes, start, end)));
    }
  }
}

/** For an ENUM that is given as its label. */
export function fromLabel(column: Column): ValueConverter {
  const conversion = fromText(column, labelDecoder(column));
  return column.charset === 'binary' ? conversion : { ...conversion, json: stringPrinter(charsetOf(column)) };
}

function stringPrinter(charset: Charset): Print {
  return (bytes, start, end, out) => {
    if (!charset.isUtf8 || !writeJsonString(bytes, start, end, out)) out.quoted(charset.decode(bytes, start, end));
  };
}

function jsonOfText({ kind, length }: Column): (text: string) => string {
  if (kind === 'uuid' || kind === 'inet' || kind === 'enum') return quote;
  if (kind === 'set') return setJson;
  return kind === 'bit' && length === 1 ? (text) => String(text !== '0') : (text) => text;
}

function charsetOf({ name, charset = 'utf8mb4' }: Column): Charset {
  const found = charsetNamed(charset);
  if (found) return found;
  throw new RowtideError(
    `Column ${name} is in the character set ${charset}, which Rowtide cannot decode.`,
    'Convert the column to utf8mb4, or leave it out of the index.',
  );
}

export function labelDecoder(column: Column): Convert {
  if (column.charset !== 'binary') {
    const charset = charsetOf(column);
    return (bytes, start, end) => charset.decode(bytes, start, end);
  }
  // Such labels are the bytes of the statement that made them, in whatever character set that was.
  return (bytes, start, end) => bytes.toString(isUtf8(bytes.subarray(start, end)) ? 'utf8' : 'latin1', start, end);
}

/** A label of a SET cannot hold a comma. */
export function setJson(text: string): string {
  return text === '' ? '[]' : JSON.stringify(text.split(','));
}

const leastNormalFloat = 2 ** -126;

/** The shortest number that is stored as this FLOAT. */
export function floatText(value: number): string {
  // Any six digits survive a normal float, so rounding to six also finds whatever is shorter.
  for (let digits = Math.abs(value) < leastNormalFloat ? 1 : 6; digits < 9; digits++) {
    const rounded = Number(value.toPrecision(digits));
    if (Math.fround(rounded) === value) return String(rounded);
  }
  return String(Number(value.toPrecision(9)));
}

function bitsText(bytes: Buffer, start: number, end: number): string {
  if (end - start <= 6) return String(bytes.readUIntBE(start, end - start));
  return String(BigInt(`0x${bytes.toString('hex', start, end)}`));
}

function vectorJson(bytes: Buffer, start: number, end: number): string {
  const numbers: string[] = [];
  for (let offset = start; offset + 4 <= end; offset += 4) {
    const value = bytes.readFloatLE(offset);
    numbers.push(Number.isFinite(value) ? floatText(value) : 'null');
  }
  return `[${numbers.join()}]`;
}

/**
 * MariaDB's JSON is text behind a check that a session can switch off, and that lets some wrong JSON through. Such
 * text becomes a string: as it is, it would break the document around it, or add fields to it.
 */
function checkedJson(text: string): string {
  try {
    JSON.parse(text);
  } catch {
    return quote(text);
  }
  // In valid JSON, a line break can only be white space.
  return text.replace(/[\n\r]/g, ' ');
}

const daysInMonth = [0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];

function isRealDate(text: Buffer, start: number): boolean {
  const month = twoDigitsAt(text, start + 5);
  const day = twoDigitsAt(text, start + 8);
  if (month !== 2 || day !== 29) return day >= 1 && day <= (daysInMonth[month] ?? 0);
  const year = 100 * twoDigitsAt(text, start) + twoDigitsAt(text, start + 2);
  return year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0);
}

function twoDigitsAt(text: Buffer, ordinal: number): number {
  return (text[ordinal]! - 48) * 10 + text[ordinal + 1]! - 48;
}

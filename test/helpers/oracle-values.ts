// What a column's value must be in a document. This shares no code with src/, so that a slip there is not repeated here.
import { compareLosslessNumber, LosslessNumber, parse } from 'lossless-json';

export interface Column {
  name: string;
  /** DATA_TYPE of information_schema, with `json` for MariaDB's checked LONGTEXT. */
  type: string;
  precision: number;
}

/** A number whose very text is promised, such as the trailing zero of a DECIMAL. */
export class Digits extends LosslessNumber {}

export interface Reading {
  /** An expression whose result the server prints as text. */
  sql: string;
  value(text: string): unknown;
  /** The value as a part of an id, where that is not the value as text. */
  idPart?(text: string): string;
}

export function readingOf({ type, precision }: Column, column: string): Reading {
  if (/^(tiny|small|medium|big)?int$|^(year|decimal)$/.test(type)) return { sql: column, value: digits };
  if (/^(var)?binary$|blob$/.test(type)) {
    return {
      sql: `REPLACE(TO_BASE64(${column}), CHAR(10), '')`,
      value: (text) => text,
      idPart: (text) => Buffer.from(text, 'base64').toString('hex'),
    };
  }
  if (/^geom|point$|linestring$|polygon$/.test(type)) return { sql: `ST_AsGeoJSON(${column})`, value: JSON.parse };
  if (/^(var)?char$|text$|^(enum|time|uuid|inet4|inet6)$/.test(type)) return { sql: column, value: (text) => text };

  switch (type) {
    case 'bit':
      return { sql: `CAST(${column} AS UNSIGNED)`, value: precision === 1 ? (text) => text === '1' : digits };
    // As a DOUBLE of no declared width, the server prints enough digits to give the stored value back.
    case 'float':
      return { sql: `${column} + 0e0`, value: (text) => shortestFloat(Number(text)) };
    case 'double':
      return { sql: `${column} + 0e0`, value: Number };
    case 'date':
    case 'datetime':
      return { sql: column, value: (text) => (isRealDate(text.slice(0, 10)) ? text.replace(' ', 'T') : null) };
    // For a TIMESTAMP column this is the stored value itself, whatever the session's time zone.
    case 'timestamp':
      return { sql: `UNIX_TIMESTAMP(${column})`, value: utcTime };
    case 'set':
      return { sql: column, value: (text) => (text === '' ? [] : text.split(',')) };
    case 'json':
      return { sql: column, value: (text) => parse(text) };
    case 'vector':
      return { sql: `HEX(${column})`, value: vector };
    default:
      throw new Error(`The oracle does not know the type ${type} of ${column}.`);
  }
}

/** Compares what the oracle expects with what lossless-json parsed. A plain number stands for a floating-point value. */
export function isSame(expected: unknown, found: unknown): boolean {
  if (found instanceof LosslessNumber) {
    if (expected instanceof Digits) return expected.value === found.value;
    if (expected instanceof LosslessNumber) return compareLosslessNumber(expected, found) === 0;
    return expected === Number(found.value);
  }
  if (!isContainer(expected) || !isContainer(found)) return expected === found;
  const keys = Object.keys(expected);
  return (
    Array.isArray(expected) === Array.isArray(found) &&
    keys.length === Object.keys(found).length &&
    keys.every((key) => Object.hasOwn(found, key) && isSame(expected[key], found[key]))
  );
}

function isContainer(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !(value instanceof LosslessNumber);
}

// ZEROFILL and YEAR 0000 print leading zeros, which JSON does not allow.
function digits(text: string): Digits {
  return new Digits(text.replace(/^0+(?=\d)/, ''));
}

function shortestFloat(stored: number): number {
  for (let length = 1; ; length++) {
    const candidate = Number(stored.toPrecision(length));
    if (Math.fround(candidate) === Math.fround(stored)) return candidate;
  }
}

function isRealDate(day: string): boolean {
  const date = new Date(`${day}T00:00:00Z`);
  return !Number.isNaN(date.getTime()) && date.toISOString().startsWith(day);
}

function utcTime(epochSeconds: string): string | null {
  if (Number(epochSeconds) === 0) return null;
  const [seconds, fraction] = epochSeconds.split('.');
  const whole = new Date(Number(seconds) * 1000).toISOString().slice(0, 19);
  return fraction === undefined ? `${whole}Z` : `${whole}.${fraction}Z`;
}

function vector(hex: string): number[] {
  return (hex.match(/.{8}/g) ?? []).map((float) => shortestFloat(Buffer.from(float, 'hex').readFloatLE()));
}

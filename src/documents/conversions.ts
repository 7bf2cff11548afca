import { baseType, type Column, type ColumnKind } from '../model/table.js';
import type { Conversion } from './definition.js';

const numberKinds: ColumnKind[] = ['integer', 'bit', 'decimal', 'float', 'double'];
const textKinds: ColumnKind[] = ['string', 'text'];

/** The kinds of column that each conversion takes. */
export const convertibleKinds: Record<Conversion['to'], ColumnKind[]> = {
  boolean: numberKinds,
  date: numberKinds,
  json: [...textKinds, 'json'],
  list: [...textKinds, 'enum'],
  text: ['binary', ...textKinds],
  utc: ['datetime'],
};

/** From JSON text to JSON text, so that no digit is lost. It is never given null. */
export function converterFor(conversion: Conversion, column: Pick<Column, 'kind' | 'type'>): (json: string) => string {
  const { kind } = column;
  switch (conversion.to) {
    case 'boolean':
      return (json) => String(json !== 'false' && Number(json) !== 0);
    case 'json':
      return kind === 'json' ? (json) => json : parsedAsJson;
    case 'list':
      return (json) => {
        const items = (JSON.parse(json) as string).split(conversion.separator).map((item) => item.trim());
        return JSON.stringify(items.filter((item) => item !== ''));
      };
    case 'text':
      return kind === 'binary' ? (json) => decodedAsText(json, baseType(column) === 'binary') : (json) => json;
    case 'date':
      return (json) => {
        const iso = isoOf(Math.round(Number(json) * (conversion.unit === 'seconds' ? 1000 : 1)));
        if (iso === undefined) return 'null';
        return `"${conversion.unit === 'seconds' && kind === 'integer' ? iso.replace('.000', '') : iso}"`;
      };
    case 'utc':
      return zoneConverter(conversion.zone);
  }
}

/** A byte that is not UTF-8 becomes U+FFFD. @param isPadded whether the server fills the column up with zero bytes */
function decodedAsText(base64Json: string, isPadded: boolean): string {
  const bytes = Buffer.from(base64Json.slice(1, -1), 'base64');
  const end = isPadded ? bytes.findLastIndex((byte) => byte !== 0) + 1 : bytes.length;
  return JSON.stringify(bytes.toString('utf8', 0, end));
}

/** Text that is not JSON stays the string that it is. */
function parsedAsJson(json: string): string {
  const text = JSON.parse(json) as string;
  try {
    JSON.parse(text);
  } catch {
    return json;
  }
  // In valid JSON these can only be white space, and a bulk body has one document to a line.
  return text.replace(/[\r\n\t]+/g, ' ').trim();
}

/** @returns undefined outside the years 0 to 9999 */
function isoOf(epochMs: number): string | undefined {
  const date = new Date(epochMs);
  const year = date.getUTCFullYear();
  return year >= 0 && year <= 9999 ? date.toISOString() : undefined;
}

const dayMs = 86_400_000;

/** A time that the clocks passed twice is the first; one that they skipped counts by the offset before the change. */
function zoneConverter(timeZone: string): (json: string) => string {
  const format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset', year: 'numeric' });
  const offsetAt = (epochMs: number): number => {
    const [, sign, hours = 0, minutes = 0, seconds = 0] =
      /GMT([+-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(epochMs)) ?? [];
    return (sign === '-' ? -1000 : 1000) * (Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds));
  };
  return (json) => {
    const wallMs = Date.parse(`${json.slice(1, 20)}Z`);
    const [before, after] = [offsetAt(wallMs - dayMs), offsetAt(wallMs + dayMs)];
    const isAfter = before !== after && offsetAt(wallMs - before) !== before && offsetAt(wallMs - after) === after;
    const iso = isoOf(wallMs - (isAfter ? after : before));
    return iso === undefined ? 'null' : `"${iso.slice(0, 19)}${json.slice(20, -1)}Z"`;
  };
}

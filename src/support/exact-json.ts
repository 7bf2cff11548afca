import { LosslessNumber } from 'lossless-json';
import { randomUUID } from 'node:crypto';

const stringOrNumber = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;
/** No row can guess it. */
const numberMark = randomUUID();

/**
 * Parses JSON with every digit kept. lossless-json's own parser builds strings a character at a time, at some thirty
 * bytes for each.
 */
export function parseExactly(
  json: string,
  toNumber = (digits: string): unknown => new LosslessNumber(digits),
): unknown {
  const marked = json.replace(stringOrNumber, (token) => (token.startsWith('"') ? token : `"${numberMark}${token}"`));
  return JSON.parse(marked, (_, value: unknown) =>
    typeof value === 'string' && value.startsWith(numberMark) ? toNumber(value.slice(numberMark.length)) : value,
  );
}

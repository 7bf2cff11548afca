import { inspect } from 'node:util';
import { BrokerError } from './errors.js';

export const limits = {
  maxQueues: 1024,
  maxBodyBytes: 2 ** 31,
  maxMessageGroupBytes: 32 * 1024,
  maxTagLength: 128,
  maxKeysAndPropertiesBytes: 64 * 1024,
  // A key of LMDB has at most 1,978 bytes.
  maxStateKeyBytes: 1900,
} as const;

const validName = /^[A-Za-z0-9_\-%|]{1,127}$/;

export function shown(value: unknown): string {
  return inspect(value, { depth: 1, maxStringLength: 140, maxArrayLength: 8, breakLength: Infinity });
}

export function invalid(what: string, found: unknown, expected: string): BrokerError {
  return new BrokerError('INVALID_ARGUMENT', `${what} cannot be ${shown(found)}.`, `Give ${expected}.`);
}

export function checkName(kind: 'topic' | 'consumer group', name: unknown): void {
  if (typeof name === 'string' && validName.test(name)) return;
  const fix = 'Use 1 to 127 letters, digits and the signs _ - % |';
  throw new BrokerError('INVALID_NAME', `${shown(name)} cannot be the name of a ${kind}.`, fix);
}

/** With no `max`, Infinity is allowed. */
export function checkCount(what: string, value: unknown, min: number, max = Infinity): number {
  const isWhole = Number.isSafeInteger(value) || value === Infinity;
  if (isWhole && (value as number) >= min && (value as number) <= max) return value as number;
  throw invalid(what, value, `a whole number from ${min}${max === Infinity ? '' : ` to ${max}`}`);
}

export function checkDuration(what: string, value: unknown): number {
  if (typeof value === 'number' && value > 0) return value;
  throw invalid(what, value, 'a positive number of milliseconds');
}

export function isDelay(value: unknown): value is number {
  return Number.isFinite(value) && (value as number) >= 0;
}

export function checkDelay(what: string, value: unknown): number {
  if (isDelay(value)) return value;
  throw invalid(what, value, 'a finite number of milliseconds, from 0');
}

export function checkBoolean(what: string, value: unknown): boolean {
  if (typeof value === 'boolean') return value;
  throw invalid(what, value, 'true or false');
}

/** Unlike `Array.isArray`, this leaves the type of the items alone. */
export function isArray(value: unknown): boolean {
  return Array.isArray(value);
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** A misspelt option, such as `orderd`, would otherwise drop a guarantee without a word. */
export function checkOptions(what: string, options: unknown, known: readonly string[]): void {
  if (!isRecord(options)) throw invalid(`The options of ${what}`, options, 'an object');
  const unknown = Object.keys(options).find((name) => !known.includes(name));
  if (unknown !== undefined) throw invalid(`An option of ${what}`, unknown, `one of ${known.join(', ')}`);
}

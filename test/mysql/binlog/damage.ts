import fc, { type Arbitrary } from 'fast-check';
import { expect } from 'vitest';
import { BinlogError, ShapeMismatchError } from '../../../src/mysql/binlog/events.js';
import type { PlainChange } from '../../helpers/plain-rows.js';

const ordinal = fc.noBias(fc.nat());
// These mean the most as lengths, counts and signs.
const byte = fc.oneof(fc.constantFrom(0, 1, 0x7f, 0x80, 0xfb, 0xfc, 0xfd, 0xfe, 0xff), fc.nat(255));

/** Overwrites a few runs of bytes in a copy, and sometimes cuts it short. The first `kept` bytes stay in it. */
export const damage: Arbitrary<(bytes: Buffer, kept: number) => Buffer> = fc
  .record({
    runs: fc.array(fc.tuple(ordinal, byte, fc.constantFrom(1, 1, 1, 4, 9)), { minLength: 1, maxLength: 3 }),
    cut: fc.oneof({ arbitrary: fc.constant(undefined), weight: 5 }, { arbitrary: ordinal, weight: 1 }),
  })
  .map(({ runs, cut }) => (bytes, kept) => {
    const copy = Buffer.from(bytes);
    for (const [start, value, length] of runs)
      copy.subarray(start % copy.length).fill(value, 0, Math.min(length, copy.length - (start % copy.length)));
    return cut === undefined ? copy : copy.subarray(0, Math.max(kept, cut % copy.length));
  });

/** Damage that no CRC caught can give other values, but only well-formed ones of a sane size, or a clear error. */
export function survives(decode: () => PlainChange[]): boolean {
  let changes: PlainChange[];
  try {
    changes = decode();
  } catch (error) {
    if (error instanceof BinlogError || error instanceof ShapeMismatchError) return false;
    throw error;
  }
  const values = changes.flatMap(({ before, after }) => [...(before?.json ?? []), ...(after?.json ?? [])]);
  const json = `[${values.filter((value) => value !== undefined).join()}]`;
  expect(() => JSON.parse(json)).not.toThrow();
  expect(json.includes('\n')).toBe(false);
  expect(json.length).toBeLessThan(10_000_000);
  return true;
}

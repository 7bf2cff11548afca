import { isUtf8 } from 'node:buffer';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Records } from '../../src/broker/records.js';
import { writeJsonString } from '../../src/mysql/values/json-string.js';
import { BufferPool, Bytes } from '../../src/support/bytes.js';

const seeded = { seed: Number(process.env.SEED ?? 1), numRuns: 1_000 };
const awkward = fc.constantFrom(...'aaaaaaaa !"#[\\]\0\n\x1f\x7fé€\u2028🙂');
const text = fc.oneof(
  fc.string({ unit: awkward, maxLength: 400, size: 'max' }),
  fc.string({ unit: awkward }),
  fc.string({ unit: 'binary' }),
  fc.string({ maxLength: 100, size: 'max' }),
);

test('bytes hold what was added, in every form and however often they grew', () => {
  const number = fc.oneof(fc.maxSafeNat(), fc.nat(), fc.constantFrom(0, 9, 10, 1e9 - 1, 1e9, 1e10, 1e15 + 1));
  const step = fc.oneof(
    text.map((each) => [each, (out: Bytes) => out.text(each)] as const),
    text.map((each) => [JSON.stringify(each), (out: Bytes) => out.quoted(each)] as const),
    text.map(
      (each) => [each, (out: Bytes) => out.append(Bytes.of(`<${each}>`), 1, Buffer.byteLength(each) + 1)] as const,
    ),
    text.map((each) => [each, (out: Bytes) => out.appendBuffer(Buffer.from(`<${each}`), 1)] as const),
    fc
      .tuple(number, fc.nat(12))
      .map(([value, width]) => [String(value).padStart(width, '0'), (out: Bytes) => out.digits(value, width)] as const),
  );
  const property = fc.property(fc.array(step), (steps) => {
    const out = new Bytes();
    for (const [, add] of steps) add(out);
    expect(out.toString()).toBe(steps.map(([expected]) => expected).join(''));
  });
  fc.assert(property, seeded);
});

test('UTF-8 becomes the string that JSON.stringify gives, and other bytes are refused', () => {
  const stored = fc.oneof(
    text.map((each) => Buffer.from(each)),
    fc.uint8Array({ maxLength: 30 }).map((each) => Buffer.from(each)),
    fc.constant(Buffer.from('eda080', 'hex')),
  );
  const property = fc.property(stored, fc.nat(7), (value, start) => {
    const bytes = Buffer.concat([Buffer.alloc(start, '"'), value, Buffer.from('"\xff""')]);
    const out = Bytes.of('x');
    expect(writeJsonString(bytes, start, start + value.length, out)).toBe(isUtf8(value));
    expect(out.toString()).toBe(isUtf8(value) ? `x${JSON.stringify(value.toString())}` : 'x');
  });
  fc.assert(property, { ...seeded, numRuns: 5_000 });
});

test('records keep the layout of a pack, and one that was not ended leaves no trace', () => {
  const records = new Records();
  records.add('é', 'one');
  records.begin();
  records.bytes.text('unfinished');
  records.add('g', '');
  const stored = Buffer.from('0200000003000000c3a96f6e65' + '010000000000000067', 'hex');
  expect(records.bytes.slice()).toEqual(stored);
  expect([...new Records(new Bytes(stored))]).toEqual([
    ['é', 'one'],
    ['g', ''],
  ]);
});

test('a slice that is used after its buffer was released shows garbage', () => {
  const pool = new BufferPool(0);
  const bytes = pool.take();
  bytes.text('row');
  const late = bytes.slice();
  pool.give(bytes);
  expect([...late]).toEqual([0xdb, 0xdb, 0xdb]);
});

test('a buffer cannot be released twice', () => {
  const pool = new BufferPool(2);
  const bytes = pool.take();
  pool.give(bytes);
  expect(() => pool.give(bytes)).toThrow('released twice');
});

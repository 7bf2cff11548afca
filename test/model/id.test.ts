import fc from 'fast-check';
import { expect, test } from 'vitest';
import { documentId, keyOfDocument } from '../../src/model/id.js';

test('an id is the key as text, with the separator escaped only in a composite key', () => {
  expect(documentId(['a:b\\'])).toBe('a:b\\');
  expect(documentId(['a:b', '', 'c\\'])).toBe('a\\:b::c\\\\');
});

test('the key can be had back from its id, so no two keys share one', () => {
  const part = fc.string({ unit: fc.constantFrom(':', '\\', 'N', '\n', '🙂'), maxLength: 6 });
  const keys = fc.array(part, { minLength: 2, maxLength: 4 });
  fc.assert(fc.property(keys, (key) => void expect(keyOfDocument(documentId(key), true)).toEqual(key)));
});

test('an id that is empty or over 512 bytes is a stable hash, which gives no key', () => {
  const longest = `${'界'.repeat(170)}ab`;
  expect(documentId([longest])).toBe(longest);
  expect(documentId([''])).toBe('sha256:e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855');

  const [a, b] = [documentId([`${longest}a`]), documentId([`${longest}b`])];
  expect(a).toMatch(/^sha256:/);
  expect(a).not.toBe(b);
  expect(keyOfDocument(a, false)).toBeUndefined();
});

import { parse } from 'lossless-json';
import { expect, test } from 'vitest';
import { differingFields } from '../../src/documents/difference.js';
import { applyTransform, type Transform } from '../../src/documents/transform.js';

const context = { index: 'i', id: '1', database: 'd', table: 't' };
const apply = async (transform: Transform, json: string) =>
  (await applyTransform(transform, Buffer.from(json), context))?.json.toString();

test('a transform keeps every digit and every name that it does not touch', async () => {
  const rest = '"big":9007199254740993,"exact":0.12345678901234567890123,"__proto__":{"a":1}';
  expect(await apply((document) => void (document.n = 2), `{"n":1,${rest}}`)).toBe(`{"n":2,${rest}}`);
});

test('a transform drops a document by null, and by nothing else', async () => {
  expect(await apply(() => Promise.resolve(null), '{}')).toBeUndefined();
  for (const wrong of [false, 'text', [{}]]) await expect(apply(() => wrong, '{}')).rejects.toThrow('return an object');
});

test('documents differ by their values, and not by their spelling', () => {
  const a = parse('{"n":1.50,"big":9007199254740993,"list":[{"a":1}],"j":{"isLosslessNumber":true}}');
  const b = parse('{"j":{"isLosslessNumber":true},"list":[{"a":2}],"big":9007199254740992,"n":1.5}');
  expect(differingFields(a, b)).toEqual(['big', 'list.a']);
});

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

test.each<[string, Transform]>([
  ['no such card …', ({ card }) => Promise.reject(new Error(`no such card ${card}`))],
  ['…', ({ card }) => Promise.reject(new Error(Buffer.from(String(card)).toString('base64')))],
  ['ends in …', ({ card }) => Promise.reject(new Error(`ends in ${String(card).slice(-3)}`))],
  ['is …', ({ state }) => (state === 'ill' ? Promise.reject(new Error(`is ${state}`)) : null)],
  ['HTTP 429', () => Promise.reject(new Error(`HTTP ${400 + 29}`))],
  ["Cannot read properties of null (reading 'trim')", ({ note }) => (note as string).trim()],
])('the error of a transform keeps no value of its row: %s', async (expected, transform) => {
  const error = await apply(transform, '{"card":"4111-503","state":"ill","note":null}').catch((thrown) => thrown);
  expect(error.message.replace(/ \(at transform.test.ts:\d+\)$/, '')).toBe(expected);
});

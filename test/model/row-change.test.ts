import fc from 'fast-check';
import { expect, test } from 'vitest';
import {
  decodeHeader,
  decodeWriteOperation,
  encodeHeads,
  encodeTable,
  writeImages,
  writeKey,
  writeOrigin,
  writeRowChange,
} from '../../src/model/row-change.js';
import { Bulk } from '../../src/elasticsearch/bulk.js';
import { Bytes } from '../../src/support/bytes.js';

const misleading = [
  '"',
  '\\',
  ',',
  ']',
  '\n',
  '\u2028',
  '\0',
  '🙂',
  ',"key":',
  ',"routing":',
  ',"version":7',
  'version',
];
const text = fc.array(fc.constantFrom(...misleading, 'a'), { maxLength: 4 }).map((parts) => parts.join(''));
const version = fc.oneof(fc.maxSafeNat(), fc.constantFrom(0, 9, 10, 1e10, 1e15 - 1, Number.MAX_SAFE_INTEGER));

test('the quick reading of a row change agrees with the whole one, whatever its names and keys hold', () => {
  const keys = fc.array(fc.option(text), { minLength: 1, maxLength: 3 });
  const property = fc.property(text, keys, text, version, fc.boolean(), (name, key, routing, version, isDelete) => {
    const after = JSON.stringify({ [name]: routing });
    const bytes = new Bytes();
    writeKey(bytes, key, routing);
    const keyEnd = bytes.length;
    writeImages(bytes, (json, out) => (out.text(json), true), after, after);
    const head = encodeHeads(encodeTable(name, name))[isDelete ? 'delete' : 'update'];
    const origin = writeOrigin(new Bytes(), { file: name, offset: version, gtid: '0-1-2' }, 1);
    const out = Bytes.of('\n"');
    writeRowChange(out, head, { bytes, start: 0, keyEnd, end: bytes.length }, version, origin);
    const end = out.length;
    out.text('\n1');

    const { afterStart, ...upshot } = decodeWriteOperation(out, 2, end);
    expect(upshot).toEqual({ key, routing: routing || undefined, version });
    expect(decodeHeader(out.slice(2, end))).toMatchObject({
      key,
      version,
      position: `${name}:${version}`,
      gtid: '0-1-2',
      committedAt: 1,
    });
    expect(JSON.parse(out.toString(2, end))).toMatchObject({ table: name, before: { [name]: routing } });
    expect(afterStart && out.toString(afterStart, end - 1)).toBe(isDelete ? undefined : after);
  });
  fc.assert(property, { seed: 1, numRuns: 2_000 });
});

test('a row change of a later format is refused by name', () => {
  const body = Bytes.of('{"format":2,"op":"read",\n"after":{}}');
  expect(() => decodeWriteOperation(body, 0, body.length)).toThrow(/has format 2/);
});

test('ids and routings stay text in a bulk body', () => {
  const property = fc.property(text, text, version, (id, routing, version) => {
    const writes = [
      { id, routing, version, source: Bytes.of('.{"a":1}.'), start: 1, end: 8 },
      { id, version },
    ];
    const bulk = new Bulk(writes);
    const { source, start, end, ...name } = bulk.at(0);
    expect([name, source?.toString(start, end), bulk.at(1)]).toEqual([{ id, routing, version }, '{"a":1}', writes[1]]);
    const lines = bulk.body(0, 2).toString().split('\n');
    const action = { _id: id, version, version_type: 'external_gte' };
    expect(lines.pop()).toBe('');
    expect(lines.map((line) => JSON.parse(line))).toEqual([
      { index: { ...action, routing } },
      { a: 1 },
      { delete: action },
    ]);
  });
  fc.assert(property, { seed: 1, numRuns: 1_000 });
});

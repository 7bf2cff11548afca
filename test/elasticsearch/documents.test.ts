import fc from 'fast-check';
import { expect, test } from 'vitest';
import { getDocuments } from '../../src/elasticsearch/documents.js';

const text = fc.string({ unit: fc.constantFrom('"', '\\', '{', '}', ':', 'a', '"_source":{') });
const source = fc.dictionary(text, fc.oneof(text, fc.dictionary(text, fc.array(text))));

test('each source comes back as the text that it was, whatever its strings hold', async () => {
  const property = fc.asyncProperty(fc.array(fc.tuple(text, source)), async (documents) => {
    const docs = documents.map(([_id, _source]) => ({ _id, _version: 1, found: true, _source }));
    const send = async ({ parse }) => parse(JSON.stringify({ docs }));
    const names = documents.map(([id]) => ({ id }));
    const found = await getDocuments(send as never, 'index', names, true);
    expect(found.map((each) => each?.json)).toEqual(documents.map(([, each]) => JSON.stringify(each)));
  });
  await fc.assert(property, { seed: 1 });
});

import { expect, it, vi } from 'vitest';
import { pipelineJsonSchema } from '../../scripts/pipeline-schema.js';
import { publishedSchema, schemaFaults } from './published-schema.js';
import { load, refusal, servers, withKeys } from './support.js';

const inSource = (line: string) => withKeys().replace('sink:', `  ${line}\nsink:`);

it('is current, or else needs: npm run schema', () => {
  expect(publishedSchema).toEqual(pipelineJsonSchema());
});

it.each([
  withKeys(),
  `$schema: ./pipeline.schema.json\nname: 2024\n${withKeys()}broker:\nadmin:`,
  inSource('chunkRows: "100"'),
  inSource('chunkRows: ${ROWS}'),
  inSource('tls: ${UNSET_NAME:-false}'),
  inSource('tls: { verify: "${UNSET_NAME:-ca}" }'),
  withKeys().replace(/http:.*/, '[http://a.invalid, http://b.invalid]'),
  withKeys('adopt: YES', 'id: 1', 'columns: [a, 2]', 'exclude: []', 'rename: { a: 3 }'),
  withKeys(
    'convert: { a: json, e: text, b: { split: ";" }, c: { epoch: "${UNSET_NAME:-seconds}" }, d: { zone: UTC } }',
  ),
  withKeys('embed: { a: { many: b, through: { table: c }, embed: { d: { one: e, nested: "no" } } } }'),
  withKeys('mappings: { properties: { type: { type: integer } } }', 'settings: { number_of_shards: 2 }'),
])('accepts what Rowtide accepts: %#', async (content) => {
  vi.stubEnv('ROWS', '100');
  await load(content);
  expect(schemaFaults(content)).toEqual([]);
});

it.each([
  servers,
  `${servers}indexes: {}`,
  `${servers}indexes: { films: { id: a } }`,
  inSource('chunkRows: 0'),
  inSource('chunkRows: many'),
  inSource('tls: { verify: full }'),
  withKeys('colums: [a]'),
  withKeys('adopt: sure'),
  withKeys('convert: { a: texts }'),
  withKeys('embed: { a: { many: b, embed: { c: { won: d } } } }'),
])('refuses what Rowtide refuses: %#', async (content) => {
  await refusal(content);
  expect(schemaFaults(content)).not.toEqual([]);
});

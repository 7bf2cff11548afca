import { isDeepStrictEqual } from 'node:util';
import type { Conversion } from '../documents/definition.js';
import type { Embed } from '../documents/embed.js';
import type { Shape } from '../documents/shape.js';
import { baseType, type Column } from '../model/table.js';
import { expandDots, mergeProperties, own, typeOf, type Mapping, type Properties } from './mappings.js';

export interface FieldMapping {
  type?: string;
  properties?: Record<string, FieldMapping>;
  [parameter: string]: unknown;
}

/** Longer values are left out of a keyword subfield, as in a dynamic mapping. */
export const maxKeywordLength = 256;
const maxVectorDimensions = 2048;
const storedOnly = { type: 'object', enabled: false };

const convertedMappings: Record<Exclude<Conversion['to'], 'text'>, FieldMapping> = {
  boolean: { type: 'boolean' },
  json: storedOnly,
  list: { type: 'keyword' },
  date: { type: 'date' },
  utc: { type: 'date' },
};

/** The generated mapping of all of an index's tables, with the user's over it. */
export function wantedProperties(
  views: { shape: Shape; embeds: Embed[] }[],
  mappings: Mapping,
  lacks: ReadonlySet<string>,
): Properties {
  const generated = unite(views.map((view) => expandDots(generateProperties(view, lacks))));
  return mergeProperties(generated, expandDots(mappings.properties ?? {}));
}

/** Shards can differ while they are altered one by one. The result does not depend on their order. */
function unite(shards: Properties[]): Properties {
  const names = new Set(shards.flatMap((shard) => Object.keys(shard)));
  return Object.fromEntries(
    [...names].map((name) => [
      name,
      widest(shards.map((shard) => own(shard, name)).filter((field) => field !== undefined)),
    ]),
  );
}

/** A field that holds the values of all of these. */
function widest(fields: Mapping[]): Mapping {
  const [first = storedOnly] = fields;
  const areAll = (...types: string[]): boolean => fields.every((field) => types.includes(typeOf(field)));
  if (fields.every(({ properties }) => properties))
    return { ...first, properties: unite(fields.map(({ properties = {} }) => properties)) };
  if (fields.every((field) => isDeepStrictEqual(field, first))) return first;
  if (areAll('long', 'unsigned_long')) return { type: 'unsigned_long' };
  const numbers = ['long', 'unsigned_long', 'float', 'double'];
  if (areAll(...numbers)) return { type: 'double' };
  const terms = [...numbers, 'boolean', 'date', 'ip', 'keyword'];
  if (areAll(...terms)) return { type: 'keyword' };
  if (areAll(...terms, 'text', 'binary')) return fields.find((field) => field.fields) ?? { type: 'text' };
  return storedOnly;
}

/** @param lacks the types and parameters that the search server does not have */
export function generateProperties(
  { shape, embeds }: { shape: Shape; embeds: Embed[] },
  lacks: ReadonlySet<string>,
): Record<string, FieldMapping> {
  const typed = shape.fields.filter(({ column, conversion }) => conversion ?? !column.isUntyped);
  const fields = typed.map(({ name, column, conversion }): [string, FieldMapping] => [
    name,
    conversion && conversion.to !== 'text'
      ? convertedMappings[conversion.to]
      : columnMapping(conversion ? asText(column) : column, lacks),
  ]);
  const objects = embeds.map((embed): [string, FieldMapping] => {
    const { field, nested, value } = embed.definition;
    const properties = generateProperties(embed, lacks);
    if (value !== undefined) return [field, Object.values(properties)[0] ?? storedOnly];
    return [field, nested ? { type: 'nested', properties } : { properties }];
  });
  return Object.fromEntries([...fields, ...objects]);
}

/** BINARY and VARBINARY are to CHAR and VARCHAR as a BLOB is to a TEXT. */
function asText(column: Column): Column {
  return column.kind === 'binary'
    ? { ...column, kind: baseType(column).endsWith('binary') ? 'string' : 'text' }
    : column;
}

function columnMapping(column: Column, lacks: ReadonlySet<string>): FieldMapping {
  const { kind, length = 0 } = column;
  const beyondLong = { type: lacks.has('unsigned_long') ? 'keyword' : 'unsigned_long' };
  switch (kind) {
    case 'integer':
      return column.unsigned && length === 8 ? beyondLong : { type: 'long' };
    case 'year':
      return { type: 'long' };
    case 'bit':
      return length === 64 ? beyondLong : { type: length === 1 ? 'boolean' : 'long' };
    case 'decimal':
    case 'double':
      return { type: 'double' };
    case 'float':
      return { type: 'float' };
    case 'date':
    case 'datetime':
    case 'timestamp':
      return { type: 'date' };
    case 'time':
    case 'enum':
    case 'set':
    case 'uuid':
      return { type: 'keyword' };
    case 'string':
      return { type: 'text', fields: { keyword: { type: 'keyword', ignore_above: maxKeywordLength } } };
    case 'text':
      return { type: 'text' };
    case 'binary':
      return { type: 'binary' };
    case 'json':
      return storedOnly;
    case 'geometry':
      return baseType(column) === 'point' && column.srid === 4326 && !lacks.has('geo_point')
        ? { type: 'geo_point' }
        : storedOnly;
    case 'inet':
      return { type: 'ip' };
    case 'vector':
      return vectorMapping(length, lacks);
  }
}

function vectorMapping(dims: number, lacks: ReadonlySet<string>): FieldMapping {
  if (dims > maxVectorDimensions) return storedOnly;
  if (lacks.has('dense_vector')) return lacks.has('knn_vector') ? storedOnly : { type: 'knn_vector', dimension: dims };
  // The default, cosine, rejects a vector of zeros.
  return lacks.has('similarity')
    ? { type: 'dense_vector', dims }
    : { type: 'dense_vector', dims, similarity: 'l2_norm' };
}

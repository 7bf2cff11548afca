import type { Column } from '../model/table.js';
import { findField, type Mapping, type Properties } from './mappings.js';

export interface SearchedField {
  path: string;
  column: Column;
}

/** Old servers take 1,024 clauses in a query. */
const maxClauses = 900;
const numberTypes = ['long', 'integer', 'short', 'byte', 'unsigned_long', 'double'];
/** In these, two strings of printable ASCII are equal only if they differ in case or trailing spaces alone. */
const plainCollation = /_(bin|general|swedish|unicode|unicode_520|0900|uca1400)(_nopad)?(_a[is])?(_c[is]|_bin)?$/;
const printableAscii = /^[ -~]*$/;
/** In the server's syntax. These values can equal an ASCII one in ways that only the source knows. */
const oddValues = '.*[^ -\\~].*|.*\\ ';

export function maxTuplesPerQuery(fields: SearchedField[]): number {
  return Math.floor(maxClauses / fields.length);
}

/**
 * A query for at least the documents whose fields equal one of the tuples, as the source compares them.
 * @returns undefined where the mapping or the values allow none
 */
export function holderQuery(properties: Properties, fields: SearchedField[], tuples: string[][]): object | undefined {
  const filter = fields.map(({ path, column }, at) => {
    const mapping = findField(properties, path);
    const values = [...new Set(tuples.map((tuple) => tuple[at] ?? ''))];
    return mapping && mapping.index !== false ? fieldQuery(path, mapping, column, values) : undefined;
  });
  return filter.includes(undefined) ? undefined : { bool: { filter } };
}

function fieldQuery(path: string, mapping: Mapping, column: Column, values: string[]): object | undefined {
  const { type = '' } = mapping;
  if (['integer', 'year', 'decimal'].includes(column.kind) && numberTypes.includes(type))
    return { terms: { [path]: values } };
  if (['date', 'datetime', 'timestamp'].includes(column.kind)) {
    const areReal = values.every((value) => !/-00/.test(value));
    return type === 'date' && areReal ? { terms: { [path]: values } } : undefined;
  }

  const candidates = [
    [path, mapping] as const,
    ...Object.entries(mapping.fields ?? {}).map(([name, sub]) => [`${path}.${name}`, sub] as const),
  ];
  const [field, keyword] = candidates.find(([, each]) => each.type === 'keyword' && each.index !== false) ?? [];
  if (field === undefined || values.some(({ length }) => length > Number(keyword?.ignore_above ?? Infinity)))
    return undefined;
  switch (column.kind) {
    case 'integer':
    case 'uuid':
    case 'enum':
      return { terms: { [field]: values } };
    case 'binary':
      return { terms: { [field]: values.map((hex) => Buffer.from(hex, 'hex').toString('base64')) } };
    case 'string':
      return textQuery(field, column.collation ?? '', values);
    default:
      return undefined;
  }
}

function textQuery(field: string, collation: string, values: string[]): object | undefined {
  const trimmed = values.map((value) => value.replace(/ +$/, ''));
  if (collation.endsWith('_bin'))
    return { bool: { should: [{ terms: { [field]: trimmed } }, { wildcard: { [field]: '* ' } }] } };
  if (!plainCollation.test(collation) || !values.every((value) => printableAscii.test(value))) return undefined;
  const alike = trimmed.map((value) => ({ term: { [field]: { value, case_insensitive: true } } }));
  return { bool: { should: [...alike, { regexp: { [field]: oddValues } }] } };
}

import { parseExactly } from '../support/exact-json.js';
import { pathOf } from './client.js';
import { readMapping, type Send } from './indexes.js';
import type { Properties } from './mappings.js';

export const maxSearchLength = 200;
const maxHits = 10;
const maxWords = 8;
/** Servers refuse more than 1,024, and an analyzer may make more terms of a word than were foreseen. */
const maxClauses = 500;
const textTypes = new Set(['text', 'keyword', 'match_only_text', 'search_as_you_type']);
const numberTypes = new Set(['long', 'unsigned_long', 'integer', 'short', 'byte', 'double', 'float']);
/** No exponent: to compare `1e999999999` with a long, a server may spell it out. */
const plainNumber = /^-?\d{1,20}(\.\d{1,20})?$/;
/** Ideographs and the like are a term each. */
const likelyTerms = /[\p{Script=Latin}\p{Script=Cyrillic}\p{Script=Greek}\d]+|[^\s\p{P}]/gu;

interface SearchAnswer {
  hits: {
    total: { value: object; relation: string };
    hits: { _id: string; _routing?: string; _source?: object }[];
  };
}

export interface TextMatches {
  total: number;
  isTotalExact: boolean;
  /** Their numbers are parsed without rounding. */
  hits: { id: string; routing?: string; source?: object }[];
}

/** The best matches for what someone typed into the dashboard. */
export async function searchText(send: Send, index: string, typed: string): Promise<TextMatches> {
  const query = queryOf(typed, (await readMapping(send, index))?.properties ?? {});
  const body = { query, size: maxHits, timeout: '2s' };
  const { hits } = await send<SearchAnswer>({
    method: 'POST',
    path: pathOf(index, '_search'),
    body,
    parse: parseExactly,
  });
  return {
    total: Number(hits.total.value.valueOf()),
    isTotalExact: hits.total.relation === 'eq',
    hits: hits.hits.map(({ _id: id, _routing: routing, _source: source }) => ({ id, routing, source })),
  };
}

/**
 * The query for what someone typed: the document with that id, then those that hold all of the words. No character has
 * a special meaning, so that there is no syntax to get wrong, and no wildcard or regular expression to pay for.
 */
function queryOf(typed: string, properties: Properties): object {
  const text = typed.trim().slice(0, maxSearchLength);
  if (text === '') return { match_all: {} };
  const fields = fieldsOf(properties);
  const words = text.split(/\s+/).filter((word) => /[\p{L}\p{N}]/u.test(word));
  const parts = words.slice(0, maxWords);
  const maxFields = Math.floor(maxClauses / ((text.match(likelyTerms)?.length ?? 0) + 1));

  const match = (query: string, types: (type: string) => boolean): object => {
    const paths = fields.filter(({ type }) => types(type)).map(({ path }) => path);
    if (paths.length === 0) return { match_none: {} };
    return { multi_match: { query, fields: paths.slice(0, maxFields), operator: 'and', lenient: true } };
  };
  const must = parts.map((word) =>
    match(word, (type) => textTypes.has(type) || (numberTypes.has(type) && plainNumber.test(word))),
  );
  const should = [
    { ids: { values: [text], boost: 1000 } },
    match(text, (type) => type === 'keyword'),
    ...(must.length > 0 ? [{ bool: { must } }] : []),
  ];
  return { bool: { should } };
}

/** Those that a plain query can reach, the outermost first. A `*` or `^` in a name would be read as syntax. */
function fieldsOf(properties: Properties, prefix = ''): { path: string; type: string }[] {
  const reachable = Object.entries(properties).filter(
    ([name, { type, enabled, index }]) =>
      !/[*^]/.test(name) && type !== 'nested' && enabled !== false && index !== false,
  );
  return [
    ...reachable.flatMap(([name, { type }]) => (type === undefined ? [] : { path: prefix + name, type })),
    ...reachable.flatMap(([name, field]) => fieldsOf(field.properties ?? {}, `${prefix}${name}.`)),
  ];
}

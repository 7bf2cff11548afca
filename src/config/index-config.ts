import path from 'node:path';
import {
  idField,
  rootsDatabase,
  type Conversion,
  type DocumentDefinition,
  type EmbedDefinition,
  type ShapeDefinition,
} from '../documents/definition.js';
import { tablesInQuery } from '../documents/query/named-tables.js';
import type { Transform } from '../documents/transform.js';
import type { IndexOptions } from '../elasticsearch/target-index.js';
import type { IdScheme } from '../model/id.js';
import type { TableName } from '../model/table.js';
import { parseStatement } from '../mysql/query/select-syntax.js';
import { hasWildcard, matchesPattern, type TablePattern } from '../mysql/schema/table-pattern.js';
import { UsageError } from '../support/errors.js';
import { fingerprintsOf, type Fingerprints } from './fingerprint.js';
import type { EmbedSection, IndexSection } from './schema.js';
import { loadTransform } from './transform-module.js';
import type { KeyPath, RawFile } from './yaml-file.js';

/** Leaves room for what Rowtide appends, in the server's 255. */
const maxIndexNameBytes = 230;

export interface IndexConfig extends IndexOptions, Fingerprints {
  document: DocumentDefinition;
  ids: IdScheme;
  /** From which all the rest follows. */
  section: IndexSection;
  transform?: Transform;
  /** Of the module with all that it uses. */
  transformDigest?: string;
}

export interface IndexContext {
  file: RawFile;
  baseDir: string;
  /** The database of source.url. */
  database: string | undefined;
}

/** The nearest name that an index can have. */
export function indexNameLike(given: string): string {
  const legal = given
    .toLowerCase()
    .replace(/[\\/*?"<>|\s,#:\p{Lu}\p{Cc}]+/gu, '_')
    .replace(/^[-_+.]+/, '')
    .replace(/-(?=rowtide(-\d+)?$)/, '_');
  const { read } = new TextEncoder().encodeInto(legal, new Uint8Array(maxIndexNameBytes));
  return legal.slice(0, read) || 'index';
}

export async function indexConfigOf(name: string, section: IndexSection, context: IndexContext): Promise<IndexConfig> {
  const keys = ['indexes', name];
  const { file } = context;
  if (name !== indexNameLike(name)) {
    const hint = name.includes('${')
      ? 'Variables are replaced only in a file.'
      : `Did you mean ${indexNameLike(name)}?`;
    throw new UsageError(
      `${file.at(keys)} is not a name that an index can have. ${hint}`,
      'Use lower case, without spaces or any of \\ / * ? " < > | , # : and not beginning with - _ + or a dot, or ending in -rowtide.',
    );
  }

  const { tables, query } = rootsOf(section, keys, context);
  const home = homeOf(tables, context.database);
  const module =
    section.transform === undefined
      ? undefined
      : await loadTransform(path.resolve(context.baseDir, section.transform), file.at([...keys, 'transform']));
  const document: DocumentDefinition = {
    ...shapeOf(section, keys, { ...context, database: home.database }),
    ...home,
    tables,
    query,
    id: section.id ?? (section.computed?.[idField] === undefined ? undefined : [idField]),
    routing: section.routing,
    allowStale: section.allowStale ?? false,
  };
  const isMerged = Array.isArray(section.table) || tables.some(hasWildcard);
  const ids = !isMerged ? 'single' : document.id ? 'shared' : 'qualified';
  const { mappings = {}, settings = {}, adopt = false, pipeline: ingestPipeline } = section;
  return {
    name,
    mappings,
    settings,
    adopt,
    ingestPipeline,
    at: (key) => document.at(key),
    document,
    ids,
    ...fingerprintsOf(section, context.database, module),
    section,
    transform: module?.transform,
    transformDigest: module?.digest,
  };
}

function rootsOf(
  { table, sql }: IndexSection,
  keys: KeyPath,
  context: IndexContext,
): Pick<DocumentDefinition, 'tables' | 'query'> {
  const { file, database } = context;
  if (table !== undefined && sql === undefined)
    return { tables: [table].flat().map((each) => tableNameOf(each, [...keys, 'table'], context)) };
  if (sql === undefined || table !== undefined) {
    throw new UsageError(
      table === undefined ? `${file.at([...keys, 'table'])} is missing.` : `${file.at(keys)} has both table and sql.`,
      'Write table: TABLE for a document of each of its rows, or sql: with one SELECT.',
    );
  }
  const at = file.at([...keys, 'sql']);
  const query = parseStatement({ sql, at, database });
  const [first] = tablesInQuery(query);
  if (first && !hasWildcard(first)) return { tables: [first], query };
  throw new UsageError(`${at} reads no table, or one with * in its name.`, 'Select from a table.');
}

/** Where an index's tables lie in several databases, a name without one means the table beside each of them. */
function homeOf(
  tables: TablePattern[],
  database: string | undefined,
): Pick<DocumentDefinition, 'database' | 'fallback'> {
  const isSpread = tables.some((each) => each.database.includes('*') || each.database !== tables[0]?.database);
  if (!isSpread) return { database };
  // The URL's database can hold what all of them share, unless it is one of them.
  const isAmongThem = tables.some((each) =>
    matchesPattern({ ...each, name: '' }, { database: database ?? '', name: '' }, true),
  );
  return { database: rootsDatabase, fallback: isAmongThem ? undefined : database };
}

/** `table` or `database.table`. A part that holds a dot is put in backticks. */
function tableNameOf(given: string, keys: KeyPath, { file, database }: IndexContext): TableName {
  const part = '(`(?:[^`]|``)+`|[^.]+)';
  const [, first, second] = new RegExp(`^${part}(?:\\.${part})?$`).exec(given) ?? [];
  const unquoted = (text: string): string => (/^`.+`$/s.test(text) ? text.slice(1, -1).replaceAll('``', '`') : text);
  if (first === undefined) {
    throw new UsageError(
      `${file.at(keys)} is not a table's name.`,
      'Write table or database.table, and put a name that holds a dot in backticks.',
    );
  }
  if (second !== undefined) return { database: unquoted(first), name: unquoted(second) };
  if (database !== undefined) return { database, name: unquoted(first) };
  throw new UsageError(
    `${file.at(keys)} names no database.`,
    'Write database.table, or end source.url with the database.',
  );
}

function shapeOf(section: IndexSection | EmbedSection, keys: KeyPath, context: IndexContext): ShapeDefinition {
  const { columns, exclude = [], include = [], rename = {}, convert = {}, computed = {}, where, embed = {} } = section;
  return {
    columns,
    exclude,
    include,
    rename: new Map(Object.entries(rename)),
    convert: new Map(Object.entries(convert).map(([column, conversion]) => [column, conversionOf(conversion)])),
    computed: Object.entries(computed).map(([field, sql]) => ({ field, sql })),
    where,
    embed: Object.entries(embed).map(([field, inner]) => embedOf(field, inner, [...keys, 'embed', field], context)),
    described: new Map(),
    at: (key) => context.file.at([...keys, key]),
  };
}

function conversionOf(given: NonNullable<IndexSection['convert']>[string]): Conversion {
  if (typeof given === 'string') return { to: given };
  if ('split' in given) return { to: 'list', separator: given.split };
  return 'epoch' in given ? { to: 'date', unit: given.epoch } : { to: 'utc', zone: given.zone };
}

function embedOf(field: string, section: EmbedSection, keys: KeyPath, context: IndexContext): EmbedDefinition {
  const { one, many, through, match, order = [], value, nested = false } = section;
  const at = context.file.at(keys);
  const table = one ?? many;
  if (table === undefined || (one !== undefined && many !== undefined)) {
    throw new UsageError(
      `${at} needs either one or many.`,
      'Write one: TABLE for an object, or many: TABLE for an array.',
    );
  }
  if (value !== undefined && (nested || section.embed || section.columns)) {
    throw new UsageError(`${at} has value, and so no columns, embed or nested.`, 'Remove value, or those.');
  }
  const matchOf = (given: Record<string, string> = {}): Map<string, string> | undefined =>
    Object.keys(given).length === 0 ? undefined : new Map(Object.entries(given));

  return {
    ...shapeOf(section, keys, context),
    field,
    isMany: many !== undefined,
    table: joinedTableOf(table, [...keys, one === undefined ? 'many' : 'one'], context),
    match: matchOf(match),
    through: through && {
      table: joinedTableOf(through.table, [...keys, 'through'], context),
      match: matchOf(through.match),
      where: through.where,
      at: (key) => context.file.at([...keys, 'through', key]),
    },
    order: order.map((term) => ({ column: term.replace(/\s+(asc|desc)$/i, ''), descending: /\sdesc$/i.test(term) })),
    value,
    nested,
  };
}

function joinedTableOf(given: string, keys: KeyPath, context: IndexContext): TableName {
  if (!given.includes('*')) return tableNameOf(given, keys, context);
  throw new UsageError(`${context.file.at(keys)} is a pattern, and an embed takes one table.`, 'Name the table.');
}

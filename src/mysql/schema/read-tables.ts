import { displayName, type Column, type Table, type TableName, type TableTraits } from '../../model/table.js';
import { RowtideError } from '../../support/errors.js';
import type { Session } from '../connection/session.js';
import { isAccessDenied, isStatementError } from '../connection/source-errors.js';
import { quoteTable, stringLiteral } from '../query/sql.js';
import { standardCharsetName } from '../values/collations.js';
import { generationOf } from './generated-columns.js';
import { columnOf } from './columns.js';
import { parseCreateTable } from './create-table.js';

export { unsupportedReason } from './columns.js';

type SchemaRow = Record<string, string | null>;

const isBaseTable = "TABLE_TYPE IN ('BASE TABLE', 'SYSTEM VERSIONED')";
const noSuchTableErrors = [1049, 1146];

/** Gives each table under the server's own spelling of its name, or undefined if there is no such base table. */
export async function readTables(session: Session, names: TableName[]): Promise<(Table | undefined)[]> {
  const fold = await nameFolding(session);
  const keyOf = ({ database, name }: TableName): string => `${fold(database)}\0${fold(name)}`;

  const namesByDatabase = groupBy(names.filter(isLegal), ({ database }) => database);
  const read = ([database, group]: [string, TableName[]]): Promise<Table[]> => {
    const wanted = new Set(group.map(keyOf));
    return readDatabase(session, database, group, (name) => wanted.has(keyOf(name)));
  };
  const tables = await session.withStandardQuotes(() => Promise.all(Array.from(namesByDatabase, read)));
  const found = new Map(tables.flat().map((table) => [keyOf(table), table]));
  return names.map((name) => found.get(keyOf(name)));
}

/** The base tables that the account can see, sorted by name. */
export async function listTables(session: Session, database: string): Promise<string[]> {
  if (!isLegal({ database, name: '' })) return [];
  const fold = await nameFolding(session);
  const rows = await session.query(
    `SELECT TABLE_SCHEMA, TABLE_NAME FROM information_schema.TABLES
     WHERE TABLE_SCHEMA = ${stringLiteral(database)} AND ${isBaseTable}`,
  );
  const names = rows.map(nameIn).filter((table) => fold(table.database) === fold(database));
  return names.map(({ name }) => name).sort();
}

/** The server hides from an account the tables and columns that it may not read, so only a query tells. */
export function isHidden(session: Session, name: TableName): Promise<boolean> {
  return session.query(`SELECT * FROM ${quoteTable(name)} LIMIT 0`).then(
    () => false,
    (error: unknown) => {
      if (!isStatementError(error)) throw error;
      return isAccessDenied(error);
    },
  );
}

export function hiddenTable(name: TableName): RowtideError {
  return new RowtideError(
    `The account may not read ${displayName(name)}, or not all of its columns.`,
    `Run: GRANT SELECT ON ${quoteTable(name)} TO the account of source.url;`,
  );
}

/** From the server's statistics, which can be far off. */
export async function estimateRows(session: Session, { database, name }: TableName): Promise<number> {
  const [row] = await session.query(
    `SELECT TABLE_ROWS FROM information_schema.TABLES
     WHERE TABLE_SCHEMA = ${stringLiteral(database)} AND TABLE_NAME = ${stringLiteral(name)}`,
  );
  return Number(row?.TABLE_ROWS ?? 0);
}

/** information_schema can ignore case where the server does not, so what it finds is compared again. */
export async function nameFolding(session: Session): Promise<(name: string) => string> {
  const [row] = await session.query('SELECT @@lower_case_table_names AS setting');
  return row?.setting === '0' ? (name) => name : (name) => name.toLowerCase();
}

/** Names are in utf8mb3, and the server refuses to compare one with anything beyond that. */
export function isLegal({ database, name }: TableName): boolean {
  return !/[\ud800-\udfff]/.test(database + name);
}

function nameIn(row: SchemaRow): TableName {
  return { database: row.TABLE_SCHEMA!, name: row.TABLE_NAME! };
}

function groupBy<Item>(items: Item[], keyOf: (item: Item) => string): Map<string, Item[]> {
  const groups = new Map<string, Item[]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return groups;
}

async function readDatabase(
  session: Session,
  database: string,
  names: TableName[],
  isWanted: (name: TableName) => boolean,
): Promise<Table[]> {
  const list = names.map(({ name }) => stringLiteral(name)).join(', ');
  const read = async (view: string, fields: string, rest: string): Promise<Map<string, SchemaRow[]>> => {
    const rows = await session.query(
      `SELECT ${fields} FROM information_schema.${view}
       WHERE TABLE_SCHEMA = ${stringLiteral(database)} AND TABLE_NAME IN (${list}) ${rest}`,
    );
    return groupBy(
      rows.filter((row) => isWanted(nameIn(row))),
      (row) => row.TABLE_NAME!,
    );
  };
  const [tables, columns, indexes, references] = await Promise.all([
    read('TABLES', 'TABLE_SCHEMA, TABLE_NAME, TABLE_TYPE, ENGINE, TABLE_COLLATION', `AND ${isBaseTable}`),
    read('COLUMNS', '*', 'ORDER BY ORDINAL_POSITION'),
    read('STATISTICS', '*', 'ORDER BY SEQ_IN_INDEX'),
    read('KEY_COLUMN_USAGE', 'TABLE_SCHEMA, TABLE_NAME', 'AND REFERENCED_TABLE_NAME IS NOT NULL'),
  ]);

  const found = await Promise.all(
    Array.from(tables, ([name, [row]]) =>
      readTable(session, row!, columns.get(name) ?? [], indexes.get(name) ?? [], references.has(name)),
    ),
  );
  return found.filter((table) => table !== undefined);
}

async function readTable(
  session: Session,
  row: SchemaRow,
  columnRows: SchemaRow[],
  indexRows: SchemaRow[],
  hasForeignKeys: boolean,
): Promise<Table | undefined> {
  const name = nameIn(row);
  const versioned = row.TABLE_TYPE === 'SYSTEM VERSIONED';
  const mayHaveJson = session.flavour === 'mariadb' && columnRows.some((column) => column.DATA_TYPE === 'longtext');
  // This takes a round trip for each table, so it is skipped where it can add nothing.
  const sql = hasForeignKeys || mayHaveJson || versioned ? await showCreateTable(session, name) : '';
  // It was dropped between two of these queries, or the account may read only some of its columns.
  if (sql === undefined || columnRows.length === 0) return undefined;
  const { foreignKeys, jsonColumns, rowEnd } = parseCreateTable(sql, name);

  const columns = columnRows.map(columnOf);
  for (const column of columns) {
    if (column.kind === 'json' && session.version < 80000) column.bareDoubles = true;
    if (jsonColumns.has(column.name)) column.kind = 'json';
  }
  const engine = row.ENGINE ?? '';

  // The server adds the period's end to each unique key. All current rows have the same one.
  const parts = indexRows.filter((part) => !versioned || part.COLUMN_NAME !== (rowEnd ?? 'row_end'));
  const indexes = [...groupBy(parts, (part) => part.INDEX_NAME!).values()];
  const periodColumns = versioned && rowEnd === undefined ? 2 : 0;
  // Only MEMORY has real hash indexes. Elsewhere MariaDB keeps the hash in a column.
  const hashes = session.flavour === 'mariadb' && engine !== 'MEMORY' ? indexes.filter(isHash).length : 0;
  const expressions = parts.filter((part) => part.COLUMN_NAME === null).length;
  const hiddenPlaces = [
    ...Array.from({ length: hashes }, (_, ordinal) => columns.length + periodColumns + ordinal),
    ...unlistedOrdinals(columnRows, expressions),
  ];

  const key = chooseKey(indexes, columns);
  const descendingKey = columnNames(key.filter((part) => part.COLLATION === 'D'));
  const prefixedKey = isHash(key) ? [] : columnNames(key.filter((part) => part.SUB_PART !== null));
  return {
    ...name,
    columns,
    key: columnNames(key),
    foreignKeys,
    engine,
    traits: traitsOf(row, columnRows, columns, indexes),
    ...(descendingKey.length > 0 && { descendingKey }),
    ...(prefixedKey.length > 0 && { prefixedKey }),
    ...(hiddenPlaces.length > 0 && { hiddenPlaces }),
    ...(versioned && { versioning: rowEnd === undefined ? {} : { rowEnd } }),
  };
}

function traitsOf(row: SchemaRow, columnRows: SchemaRow[], columns: Column[], indexes: SchemaRow[][]): TableTraits {
  return {
    uniqueKeys: indexes
      .filter(([part]) => part!.NON_UNIQUE === '0')
      .map(columnNames)
      .sort(),
    charset: standardCharsetName(row.TABLE_COLLATION?.split('_')[0] ?? ''),
    autoIncrement: columnRows.find(({ EXTRA }) => EXTRA?.includes('auto_increment'))?.COLUMN_NAME ?? undefined,
    generated: columnRows.flatMap(({ COLUMN_NAME: column, GENERATION_EXPRESSION: sql }) =>
      sql && !/^ROW (START|END)$/.test(sql) ? { column: column!, ...generationOf(sql, columns) } : [],
    ),
  };
}

async function showCreateTable(session: Session, name: TableName): Promise<string | undefined> {
  try {
    const [row] = await session.query(`SHOW CREATE TABLE ${quoteTable(name)}`);
    return row?.['Create Table'] ?? undefined;
  } catch (error) {
    if (noSuchTableErrors.includes((error as { errno?: number }).errno ?? 0) || isAccessDenied(error)) return undefined;
    throw error;
  }
}

/** Early versions of MySQL 8.0 add a column after the hidden ones, which then show as gaps in the numbering. */
function unlistedOrdinals(columnRows: SchemaRow[], count: number): number[] {
  const listed = new Set(columnRows.map((row) => Number(row.ORDINAL_POSITION) - 1));
  const ordinals: number[] = [];
  for (let ordinal = 0; ordinals.length < count; ordinal++) if (!listed.has(ordinal)) ordinals.push(ordinal);
  return ordinals;
}

function columnNames(parts: SchemaRow[]): string[] {
  return parts.map((part) => part.COLUMN_NAME!);
}

function isHash(index: SchemaRow[]): boolean {
  return index[0]?.INDEX_TYPE === 'HASH';
}

/** Among unique keys the choice goes by size and then by name, since the order of information_schema is not fixed. */
function chooseKey(indexes: SchemaRow[][], columns: Column[]): SchemaRow[] {
  const primary = indexes.find(([part]) => part!.INDEX_NAME === 'PRIMARY');
  if (primary) return primary;
  const identifying = new Set(columns.filter(({ nullable, virtual }) => !nullable && !virtual).map(({ name }) => name));
  const candidates = indexes.filter((parts) =>
    parts.every((part) => part.NON_UNIQUE === '0' && identifying.has(part.COLUMN_NAME ?? '')),
  );
  candidates.sort(
    (a, b) =>
      Number(isHash(a)) - Number(isHash(b)) || a.length - b.length || (a[0]!.INDEX_NAME! < b[0]!.INDEX_NAME! ? -1 : 1),
  );
  return candidates[0] ?? [];
}

import { stringify } from 'lossless-json';
import { escapeId, type Connection, type RowDataPacket } from 'mysql2/promise';
import { isSame, readingOf, type Column, type Reading } from './oracle-values.js';
import { readIndex, type SinkAccess, type StoredDocument } from './search.js';

const maxIdBytes = 512;
const shownValueChars = 200;

/** A table, with the keys of the pipeline file that shape its documents. */
export interface TableSpec {
  /** An administrator's connection. Its session settings are left alone. */
  connection: Connection;
  database: string;
  table: string;
  id?: string[];
  columns?: string[];
  exclude?: string[];
  rename?: Record<string, string>;
  where?: string;
}

export interface Comparison extends TableSpec, Omit<SinkAccess, 'url'> {
  sinkUrl: string;
  index: string;
}

export interface ExpectedDocument {
  id: string;
  fields: Record<string, unknown>;
}

/** Compares an index with its table. It returns a line for each missing, extra or differing document. */
export async function differences(comparison: Comparison): Promise<string[]> {
  const { index, sinkUrl } = comparison;
  const [expected, stored] = await Promise.all([
    expectedDocuments(comparison),
    readIndex({ ...comparison, url: sinkUrl }, index),
  ]);
  if (stored === undefined) return [`${index}: there is no such index`];
  return compare(expected, stored).map((line) => `${index}: ${line}`);
}

/** What a table's documents must be, from plain SELECTs. */
export async function expectedDocuments(spec: TableSpec): Promise<ExpectedDocument[]> {
  const { connection, database, table, columns: only, exclude = [], where = 'TRUE' } = spec;
  const columns = (await columnsOf(spec)).map((column) => ({ ...column, ...readingOf(column, quote(column.name)) }));
  const key = (spec.id ?? (await keyOf(spec))).map((name) => {
    const column = columns.find((candidate) => candidate.name === name);
    if (column === undefined) throw new Error(`${table} has no column ${name}.`);
    return { column, at: columns.indexOf(column) };
  });
  const rename = new Map(Object.entries(spec.rename ?? {}));
  const shown = columns
    .map((column, at) => ({ column, at }))
    .filter(({ column: { name } }) => (only?.includes(name) ?? true) && !exclude.includes(name));

  // UTF-8 sent as bytes is safe from the connection's character set and from the driver's conversions.
  const list = columns.map(({ sql }) => `CAST(CONVERT(${sql} USING utf8mb4) AS BINARY)`).join(', ');
  const [rows] = await connection.query<RowDataPacket[][]>({
    sql: `SELECT ${list} FROM ${quote(database)}.${quote(table)} WHERE ${where}`,
    rowsAsArray: true,
  });

  return (rows as unknown as (Buffer | null)[][]).map((row) => ({
    id: joinId(key.map(({ column, at }) => idPart(column, String(row[at])))),
    fields: Object.fromEntries(
      shown.map(({ column, at }) => [
        rename.get(column.name) ?? column.name,
        row[at] === null ? null : column.value(String(row[at])),
      ]),
    ),
  }));
}

function compare(expected: ExpectedDocument[], stored: StoredDocument[]): string[] {
  const lines: string[] = [];
  const unclaimed = new Map<string, StoredDocument>();
  for (const document of stored) {
    if (unclaimed.has(document.id)) lines.push(`${document.id} is there twice, under two routings`);
    unclaimed.set(document.id, document);
  }

  // Only the hash's stability is promised, not the function, so those documents are found by their content, last.
  const isHashed = ({ id }: ExpectedDocument): boolean => id === '' || Buffer.byteLength(id) > maxIdBytes;
  for (const row of [...expected.filter((row) => !isHashed(row)), ...expected.filter(isHashed)]) {
    const document = isHashed(row)
      ? [...unclaimed.values()].find(({ fields }) => isSame(row.fields, fields))
      : unclaimed.get(row.id);
    if (document === undefined) {
      lines.push(`${isHashed(row) ? show(row.id) : row.id} is missing`);
      continue;
    }
    unclaimed.delete(document.id);
    if (!isSame(row.fields, document.fields)) lines.push(`${row.id} differs: ${describe(row.fields, document.fields)}`);
  }
  return [...lines, ...[...unclaimed.keys()].map((id) => `${id} is extra`)];
}

function describe(expected: Record<string, unknown>, found: Record<string, unknown>): string {
  return [...new Set([...Object.keys(expected), ...Object.keys(found)])]
    .filter((field) => !isSame(expected[field], found[field]))
    .map((field) => `${field} should be ${show(expected[field])} but is ${show(found[field])}`)
    .join('; ');
}

function show(value: unknown): string {
  const text = stringify(value) ?? 'absent';
  return text.length > shownValueChars ? `${text.slice(0, shownValueChars)}…` : text;
}

function idPart(reading: Reading, text: string): string {
  return reading.idPart?.(text) ?? String(reading.value(text));
}

function joinId(parts: string[]): string {
  return parts.map((part) => (parts.length === 1 ? part : part.replace(/[:\\]/g, '\\$&'))).join(':');
}

function quote(name: string): string {
  return escapeId(name, true);
}

async function columnsOf({ connection, database, table }: TableSpec): Promise<Column[]> {
  const name = `${quote(database)}.${quote(table)}`;
  const [columns] = await connection.query<RowDataPacket[]>(`SHOW COLUMNS FROM ${name}`);
  const [[definition]] = await connection.query<RowDataPacket[]>(`SHOW CREATE TABLE ${name}`);
  return columns.map((column) => {
    const [, type = '', precision] = /^(\w+)(?:\((\d+))?/.exec(String(column.Type)) ?? [];
    const field = String(column.Field);
    // MariaDB's JSON is a LONGTEXT with this check.
    const isJson =
      type === 'longtext' && String(definition?.['Create Table']).includes(`CHECK (json_valid(${quote(field)}))`);
    return { name: field, type: isJson ? 'json' : type, precision: Number(precision) };
  });
}

// The server lists the primary key first, and then the unique keys that have no nullable column.
async function keyOf({ connection, database, table }: TableSpec): Promise<string[]> {
  const [parts] = await connection.query<RowDataPacket[]>(`SHOW INDEX FROM ${quote(database)}.${quote(table)}`);
  const partsOf = (key: unknown): RowDataPacket[] => parts.filter((part) => part.Key_name === key);
  const key = parts.find(({ Key_name: name }) =>
    partsOf(name).every((part) => Number(part.Non_unique) === 0 && part.Null !== 'YES'),
  );
  if (key === undefined) throw new Error(`${table} has no key that identifies a row. Pass the columns as id.`);
  return partsOf(key.Key_name).map((part) => String(part.Column_name));
}

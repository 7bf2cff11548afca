import { ColumnHistory } from '../../documents/column-history.js';
import { idField } from '../../documents/definition.js';
import { secrecyOf } from '../../documents/secrets.js';
import { Shape } from '../../documents/shape.js';
import type { Table } from '../../model/table.js';
import type { Session } from '../../mysql/connection/session.js';
import { sampleBinaryContent } from '../../mysql/query/sample.js';
import { quoteName } from '../../mysql/query/sql.js';
import { unsupportedReason } from '../../mysql/schema/read-tables.js';
import { RowtideError } from '../../support/errors.js';
import { claim } from './draft.js';

/** What a table's columns call for, in an index or an embed. For most tables all of it is empty. */
export interface FieldKeys {
  exclude: string[];
  rename: Record<string, string>;
  convert?: Record<string, 'text'>;
}

/** What a sample shows of a table's binary columns, other than those that are excluded. */
export interface BinaryColumns {
  text: string[];
  /** They have no value yet. */
  unknown: string[];
}

export function secretsOf(table: Table): string[] {
  return table.columns.filter((column) => secrecyOf(table, column) === 'likely').map(({ name }) => name);
}

export function hasSecretId(table: Table): boolean {
  return secretsOf(table).some((column) => table.key.includes(column));
}

/** An id that does not show a key which looks like a secret. */
export function hashedIdOf({ key }: Table): { id: undefined; computed: Record<string, string> } {
  const parts = key.map((column) => `HEX(CAST(${quoteName(column)} AS BINARY))`);
  return { id: undefined, computed: { [idField]: `SHA2(CONCAT_WS('-', ${parts.join(', ')}), 256)` } };
}

export async function binaryColumnsOf(session: Session, table: Table, excluded: string[]): Promise<BinaryColumns> {
  const names = table.columns.flatMap(({ name, kind }) => (kind === 'binary' && !excluded.includes(name) ? name : []));
  const content = await sampleBinaryContent(session, table, names);
  return {
    text: names.filter((name) => content.get(name) === 'text'),
    unknown: names.filter((name) => content.get(name) === 'unknown'),
  };
}

export function asText(columns: string[]): Record<string, 'text'> {
  return Object.fromEntries(columns.map((name) => [name, 'text']));
}

/** The `exclude` and `rename` without which a table's columns could not all be fields. */
export function fieldFixes(table: Table): FieldKeys {
  const exclude = table.columns.filter((column) => unsupportedReason(column) !== undefined).map(({ name }) => name);
  const names = table.columns.map(({ name }) => name).filter((name) => !exclude.includes(name));
  if (canBeFields(table, names)) return { exclude, rename: {} };

  const isAwkward = (name: string): boolean =>
    !canBeFields(table, [name, ...names.filter((other) => name.startsWith(`${other}.`))]);
  const taken = new Set(names.filter((name) => !isAwkward(name)).map((name) => name.replace(/\..*/s, '')));
  const plain = (name: string): string => name.replace(/[\s.]+/g, '_').replace(/^_+|_+$/g, '') || 'column';
  return {
    exclude,
    rename: Object.fromEntries(names.filter(isAwkward).map((name) => [name, claim(plain(name), taken)])),
  };
}

function canBeFields(table: Table, columns: string[]): boolean {
  const definition = {
    columns,
    exclude: [],
    include: [],
    rename: new Map(),
    convert: new Map(),
    computed: [],
    embed: [],
    described: new Map(),
    at: String,
  };
  try {
    new Shape(table, definition, {
      onMissing: () => undefined,
      onAdvice: () => undefined,
      history: new ColumnHistory(),
    }).checkNames(true);
    return true;
  } catch (error) {
    if (error instanceof RowtideError) return false;
    throw error;
  }
}

import { Shape } from '../../documents/shape.js';
import { unsupportedReason } from '../../mysql/schema.js';
import type { Table } from '../../mysql/table.js';
import { RowtideError } from '../../support/errors.js';
import { claim } from './draft.js';

/** The `exclude` and `rename` without which a table's columns could not all be fields. For most tables they are empty. */
export function fieldFixes(table: Table): { exclude: string[]; rename: Record<string, string> } {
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
    rename: new Map(),
    convert: new Map(),
    computed: [],
    embed: [],
    at: String,
  };
  try {
    new Shape(table, definition, () => undefined).checkNames(true);
    return true;
  } catch (error) {
    if (error instanceof RowtideError) return false;
    throw error;
  }
}

import { displayName, type Column, type Table } from '../model/table.js';
import { unsupportedReason } from '../mysql/schema/read-tables.js';
import { RowtideError } from '../support/errors.js';
import { didYouMean } from '../support/suggest.js';

/** Column names ignore case, on every server. */
export function findColumn(table: Table, name: string): Column | undefined {
  const lower = name.toLowerCase();
  return (
    table.columns.find((column) => column.name === name) ??
    table.columns.find((column) => column.name.toLowerCase() === lower)
  );
}

export function unknownColumn(table: Table, name: string, at: string): RowtideError {
  const names = table.columns.map((column) => column.name);
  return new RowtideError(
    `Table ${displayName(table)} has no column ${name}.${didYouMean(name, names)}`,
    `Correct ${at}`,
  );
}

/** A column whose value is needed. */
export function requireColumn(table: Table, name: string, at: string): Column {
  const column = findColumn(table, name);
  if (!column) throw unknownColumn(table, name, at);
  const reason = unsupportedReason(column);
  if (reason === undefined) return column;
  throw new RowtideError(
    `Column ${column.name} of ${displayName(table)} cannot be read: ${reason}.`,
    `Convert the column, or leave it out: ${at}`,
  );
}

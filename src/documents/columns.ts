import { isDeepStrictEqual } from 'node:util';
import { displayName, type Column, type Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import { TableChangedError } from '../mysql/connection/source-errors.js';
import { quoteTable } from '../mysql/query/sql.js';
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

export class UnknownColumnError extends RowtideError {
  /** @param location the key of the pipeline file that names the column */
  constructor(
    table: Table,
    readonly column: string,
    readonly location: string,
    /** Whether that key is `exclude`, so that the column may be getting out under another name. */
    readonly isExcluded = false,
  ) {
    const names = table.columns.map(({ name }) => name);
    super(
      `Table ${displayName(table)} has no column ${column}.${didYouMean(column, names)}`,
      `${isExcluded ? 'If it was renamed, exclude it under its new name. ' : ''}Correct ${location}`,
    );
  }
}

/** A column whose value is needed. */
export function requireColumn(table: Table, name: string, at: string): Column {
  const column = findColumn(table, name);
  if (!column) throw new UnknownColumnError(table, name, at);
  const reason = unsupportedReason(column);
  if (reason === undefined) return column;
  throw new RowtideError(
    `Column ${column.name} of ${displayName(table)} cannot be read: ${reason}.`,
    `Convert the column, or leave it out: ${at}`,
  );
}

/** @throws TableChangedError unless the server's table still has these columns, in this order */
export async function checkColumnOrder(session: Session, table: Table): Promise<void> {
  const known = table.columns.flatMap(({ name, invisible }) => (invisible ? [] : name));
  const present = (await session.describe(`SELECT * FROM ${quoteTable(table)} LIMIT 0`)).map(({ name }) => name);
  if (
    isDeepStrictEqual(
      known,
      present.filter((name) => known.includes(name)),
    )
  )
    return;
  throw new TableChangedError(
    `The columns of ${displayName(table)} have changed, and the binlog has no such statement.`,
    'Rowtide reads the table again by itself. Keep sql_log_bin on for DDL.',
  );
}

import { indexNameLike } from '../../config/index-config.js';
import type { IndexInput } from '../../config/schema.js';
import { findColumn } from '../../documents/columns.js';
import type { Table } from '../../model/table.js';
import { unsupportedReason } from '../../mysql/schema/read-tables.js';
import { hasWildcard, matchesPattern } from '../../mysql/schema/table-pattern.js';
import { RowtideError } from '../../support/errors.js';
import { withoutCredentials } from '../../support/redact.js';
import { didYouMean } from '../../support/suggest.js';
import type { Database } from './database.js';
import { claim, spellName } from './draft.js';
import { fieldFixes } from './fields.js';

const unreadable = 'the account may not read all of its columns';

export interface Proposal {
  indexes: { name: string; table: Table; section: IndexInput }[];
  warnings: string[];
}

/**
 * An index for each table that can have one, with every column that can be read.
 * @param wanted names and patterns; a table that is asked for by name is never left out silently
 */
export function proposeIndexes(database: Database, wanted = ['*']): Proposal {
  const obstacles = new Map([
    ...database.tables.map((table) => [table.name, obstacleOf(table, database)] as const),
    ...database.unreadable.map((name) => [name, unreadable] as const),
  ]);
  const chosen = new Set(wanted.flatMap((entry) => namesFor(entry, database.name, obstacles)));

  const warnings = [...chosen].flatMap((name) => {
    const obstacle = obstacles.get(name);
    return obstacle === undefined ? [] : `Table ${name} is left out: ${obstacle}.`;
  });
  // Names are given out among all tables, so that none depends on which were chosen, and exact ones go first.
  const taken = new Set(database.tables.map(({ name }) => name).filter((name) => name === indexNameLike(name)));
  const indexes = database.tables
    .map((table) => {
      const like = indexNameLike(table.name);
      return { table, name: like === table.name ? like : claim(like, taken) };
    })
    .filter(({ table }) => chosen.has(table.name) && obstacles.get(table.name) === undefined)
    .map(({ table, name }) => {
      const fixes = fieldFixes(table);
      warnings.push(...warningsAbout(table, fixes.exclude));
      // A pattern's ids would begin with the table's name.
      const id = hasWildcard(table) ? table.key : undefined;
      const exclude = fixes.exclude.length > 0 ? fixes.exclude : undefined;
      return { name, table, section: { table: spellName(table.name), id, exclude, rename: fixes.rename } };
    });
  if (indexes.length > 0) return { indexes, warnings };
  throw new RowtideError(
    [`The database ${database.name} has no table that can be synced.`, ...warnings].join(' '),
    'Check the name at the end of --source, and that the account has SELECT on tables with a primary key.',
  );
}

/** @param obstacles has every table of the database */
function namesFor(entry: string, database: string, obstacles: Map<string, string | undefined>): string[] {
  const name = entry.startsWith(`${database}.`) && !obstacles.has(entry) ? entry.slice(database.length + 1) : entry;
  const obstacle = obstacles.get(name);
  if (obstacle !== undefined) {
    const fix = obstacle === unreadable ? 'Grant it SELECT on the whole table' : 'Change the table';
    throw new RowtideError(`Table ${name} cannot be synced: ${obstacle}.`, `${fix}, or leave it out of --tables.`);
  }
  const names = [...obstacles.keys()];
  const found = names.filter((each) => matchesPattern({ database, name }, { database, name: each }, false));
  if (found.length > 0 || name === '*') return found;
  throw new RowtideError(
    `The database ${database} has no base table ${withoutCredentials(name)}.${didYouMean(name, names)}`,
    'Correct --tables.',
  );
}

function obstacleOf(table: Table, { tables }: Database): string | undefined {
  if (table.key.length === 0) return 'it has no primary key, and no unique key without nullable columns';
  if (hasWildcard(table) && tables.some((other) => other !== table && matchesPattern(table, other, false))) {
    return 'the * in its name makes it a pattern that other tables match';
  }
  const reasons = table.key.flatMap((name) => findColumn(table, name) ?? []).map(unsupportedReason);
  const reason = reasons.find((each) => each !== undefined);
  return reason && `its key cannot be read, as ${reason}`;
}

function warningsAbout(table: Table, excluded: string[]): string[] {
  return table.columns
    .filter(({ name }) => excluded.includes(name))
    .map((column) => `Column ${column.name} of ${table.name} is left out: ${unsupportedReason(column)}.`);
}

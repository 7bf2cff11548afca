import { createHash } from 'node:crypto';
import path from 'node:path';
import type { Logger } from 'pino';
import { findColumn } from '../../documents/columns.js';
import { unsupportedReason } from '../../mysql/schema.js';
import { askSource } from '../../mysql/source.js';
import { hasWildcard, matchesPattern } from '../../mysql/table-pattern.js';
import type { Table } from '../../mysql/table.js';
import { RowtideError } from '../../support/errors.js';
import { Outage } from '../../support/outage.js';
import { withoutCredentials } from '../../support/redact.js';
import { didYouMean } from '../../support/suggest.js';
import { loadConfig, type Config } from '../file/config.js';
import { indexNameLike } from '../file/index-config.js';
import { spellPath } from '../file/yaml-file.js';
import { askSourceOnce, readDatabase, type Database } from './database.js';
import { claim, spellName, type Draft, type DraftIndex } from './draft.js';
import { linksAmong, suggestEmbeds } from './embeds.js';
import { fieldFixes } from './fields.js';
import { readServerFlags, type ServerFlags } from './server-flags.js';

const secretColumn = /passw(or)?d|secret|token|api_?key/i;
const unreadable = 'the account may not read all of its columns';

interface Proposal {
  indexes: (Omit<DraftIndex, 'suggestions'> & { table: Table })[];
  warnings: string[];
}

/** A pipeline file with an index for each table of a database. Only the source is asked. */
export async function draftFromDatabase(flags: ServerFlags, signal: AbortSignal): Promise<Draft> {
  const { servers, options, database: name } = readServerFlags(flags);
  const database = await askSourceOnce(options, (session) => readDatabase(session, name), signal);
  const { indexes, warnings } = propose(database, flags.tables);
  const links = linksAmong(database.tables);
  return {
    ...servers,
    introduction: [
      `An index for each table of ${name}. Delete those that you do not search, then:\nrowtide check FILE\nrowtide run FILE`,
      'An index also takes columns, exclude, rename, where, mappings and more: see docs/pipeline-file.md. The embeds in comments follow the foreign keys, and put related rows into the document once you remove their "# ".',
    ],
    warnings,
    indexes: indexes.map(({ table, ...index }) => ({ ...index, suggestions: { embed: suggestEmbeds(table, links) } })),
  };
}

/** The pipeline that `init` would write, for a `run` without a file. It waits for a source that is away. */
export async function configFromDatabase(flags: ServerFlags, log: Logger, signal: AbortSignal): Promise<Config> {
  const { servers, options, database: name } = readServerFlags(flags);
  const outage = new Outage('the source', log);
  const database = await askSource(options, (session) => readDatabase(session, name), signal, outage);
  const { indexes, warnings } = propose(database, flags.tables);
  for (const warning of warnings) log.warn(warning);

  // The same two servers find the same folder again, whatever the accounts are by then.
  const addresses = [servers.source, servers.sink].map(({ url }) => url.replace(/\/\/.*@/, '//'));
  const digest = createHash('sha256').update(addresses.join(' ')).digest('hex').slice(0, 8);
  const dir = path.join('.rowtide', `${indexNameLike(name)}-${digest}`);
  log.info({ dir, indexes: indexes.length }, 'Running without a file');
  return loadConfig(
    {
      name,
      ...servers,
      broker: { dir },
      indexes: Object.fromEntries(indexes.map((each) => [each.name, each.section])),
    },
    (keys) => `${spellPath(keys)} (in a file that rowtide init writes)`,
  );
}

/** @param wanted names and patterns; a table that is asked for by name is never left out silently */
function propose(database: Database, wanted = ['*']): Proposal {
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
  return table.columns.flatMap((column) => {
    const name = `Column ${column.name} of ${table.name}`;
    if (excluded.includes(column.name)) return `${name} is left out: ${unsupportedReason(column)}.`;
    const isText = ['string', 'text', 'binary'].includes(column.kind);
    return isText && secretColumn.test(column.name)
      ? `${name} looks like a secret, and will be searchable unless the index has it under exclude.`
      : [];
  });
}

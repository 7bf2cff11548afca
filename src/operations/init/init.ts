import type { Table } from '../../model/table.js';
import type { Session } from '../../mysql/connection/session.js';
import { manualPage } from '../../support/package-file.js';
import { askSourceOnce, readDatabase } from './database.js';
import type { Draft, DraftIndex } from './draft.js';
import { Embeds, type EmbedSuggestion } from './embeds.js';
import {
  asText,
  binaryColumnsOf,
  fieldFixes,
  hashedIdOf,
  hasSecretId,
  secretsOf,
  type BinaryColumns,
  type FieldKeys,
} from './fields.js';
import { guessLinks } from './guessed-links.js';
import { declaredLinks } from './links.js';
import { proposeIndexes } from './proposal.js';
import { readServerFlags, type ServerFlags } from './server-flags.js';

export interface InitOptions extends ServerFlags {
  /** Whether likely embeds take effect, or are comments. Default: they do where most joins had to be guessed. */
  embed?: boolean;
}

/** A pipeline file for a database. Only the source is asked. */
export async function draftFromDatabase(flags: InitOptions, signal: AbortSignal): Promise<Draft> {
  const { servers, options, database } = readServerFlags(flags);
  return { ...servers, ...(await askSourceOnce(options, (session) => draft(session, database, flags), signal)) };
}

async function draft(session: Session, name: string, flags: InitOptions): Promise<Omit<Draft, 'source' | 'sink'>> {
  const database = await readDatabase(session, name);
  const { tables } = database;
  const proposal = proposeIndexes(database, flags.tables);
  const [declared, guessed] = [declaredLinks(tables), await guessLinks(session, tables)];
  const isEmbedding = flags.embed ?? guessed.length > declared.length;

  const binaries = new Map<Table, BinaryColumns>();
  const fieldKeys = new Map<Table, FieldKeys>();
  for (const table of tables) {
    const { exclude: unreadable, rename } = fieldFixes(table);
    const exclude = [...new Set([...unreadable, ...secretsOf(table)])];
    const binary = await binaryColumnsOf(session, table, exclude);
    binaries.set(table, binary);
    fieldKeys.set(table, { exclude, rename, convert: asText(binary.text) });
  }
  const embeds = new Embeds(tables, [...declared, ...guessed], (table) => fieldKeys.get(table)!);

  const chosen = new Set(proposal.indexes.map(({ table }) => table));
  const reasonToSkip = (table: Table): string | undefined => {
    if (flags.tables?.includes(table.name) || chosen.size === 1) return undefined;
    if (hasSecretId(table)) return 'its key looks like a secret';
    const whole = isEmbedding ? embeds.wholeOf(table) : undefined;
    return whole && chosen.has(whole) && !hasSecretId(whole) ? `embedded in ${whole.name}` : undefined;
  };
  const indexes = proposal.indexes.map(({ name, table, section }): DraftIndex => {
    const [suggestions, reason] = [embeds.of(table), reasonToSkip(table)];
    const entriesOf = (isOn: boolean): Record<string, EmbedSuggestion['embed']> =>
      Object.fromEntries(
        suggestions
          .filter(({ isLikely }) => (isEmbedding && isLikely) === isOn)
          .map(({ field, embed }) => [field, embed]),
      );
    return {
      name,
      section: {
        ...section,
        ...fieldKeys.get(table),
        ...(hasSecretId(table) && hashedIdOf(table)),
        embed: reason === undefined ? entriesOf(true) : undefined,
      },
      suggestions: { convert: asText(binaries.get(table)?.unknown ?? []), embed: entriesOf(false) },
      notes: new Map(suggestions.map(({ field, note }) => [field, note])),
      reasonToSkip: reason,
    };
  });

  const secrets = [...chosen].flatMap((table) =>
    secretsOf(table).map((column) => {
      const outcome = !table.key.includes(column)
        ? 'is left out'
        : reasonToSkip(table)
          ? 'its table is left out'
          : 'the id is a hash of the key';
      return `Column ${column} of ${table.name} looks like a secret, and ${outcome}. To index it, move it from exclude to include.`;
    }),
  );
  const hasBlankBinary = [...chosen].some((table) => binaries.get(table)?.unknown.length);
  return {
    introduction: introduce(name, { isEmbedding, hasGuesses: guessed.length > 0, hasBlankBinary }),
    warnings: [...proposal.warnings, ...secrets],
    indexes,
  };
}

function introduce(
  database: string,
  facts: Record<'isEmbedding' | 'hasGuesses' | 'hasBlankBinary', boolean>,
): string[] {
  const layout = facts.isEmbedding
    ? `Indexes for the tables of ${database}. Those that are a part of another are embedded in it, and listed at the end.`
    : `An index for each table of ${database}.`;
  const comments = [
    'An embed puts related rows into the document. One in a comment takes effect once you remove its "# ".',
    facts.hasGuesses &&
      'A join that is marked as a guess has no foreign key. It comes from names and types, and was tried on a sample.',
    facts.hasBlankBinary &&
      'A convert in a comment is for binary columns that have no value yet. Use it if they will hold text.',
  ];
  return [
    `${layout}\nDelete the indexes that you do not search, then:\nrowtide preview FILE INDEX\nrowtide check FILE\nrowtide run FILE`,
    comments.filter(Boolean).join(' '),
    `An index also takes columns, exclude, rename, where, mappings and more. See ${manualPage('pipeline-file')}`,
  ];
}

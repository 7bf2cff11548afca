import type { EmbedInput } from '../../config/schema.js';
import { findColumn } from '../../documents/columns.js';
import type { Table } from '../../model/table.js';
import { singularWordsOf, wordsOf } from '../../support/words.js';
import { claim, spellName } from './draft.js';
import type { FieldKeys } from './fields.js';
import { isConfirmed, type Link } from './links.js';

/** More rows than this for one parent are a table of their own, and no part of its document. */
const maxRowsOfPart = 100;
/** Tables that only grow. */
const journalWords = ['log', 'history', 'activity', 'event', 'audit', 'report', 'transaction', 'ip'];
const translationWord = /^(descriptions?|translations?|lang)$/;

export interface EmbedSuggestion {
  field: string;
  embed: EmbedInput;
  /** Whether most documents of this table would want it: a row that it refers to, or a part of its own. */
  isLikely: boolean;
  /** Of a guess: what speaks for it. */
  note?: string;
}

/** Proposes embeds from the links among a database's tables. */
export class Embeds {
  private readonly byChild = new Map<Table, Link[]>();
  private readonly byParent = new Map<Table, Link[]>();
  /** What the names of all tables begin with, such as `wp_`. */
  private readonly prefix: string;

  constructor(
    tables: Table[],
    links: Link[],
    private readonly keysOf: (table: Table) => FieldKeys,
  ) {
    for (const link of links) {
      this.byChild.set(link.child, [...this.linksFrom(link.child), link]);
      this.byParent.set(link.parent, [...this.linksTo(link.parent), link]);
    }
    const [prefix = ''] = /^[^_]+_/.exec(tables[0]?.name ?? '') ?? [];
    this.prefix = tables.every(({ name }) => name.startsWith(prefix)) ? prefix : '';
  }

  /** The table into whose documents these rows belong, if they mean nothing alone and nothing else refers to them. */
  wholeOf(table: Table): Table | undefined {
    return this.linksTo(table).some(({ child }) => child !== table) ? undefined : this.linkToWhole(table)?.parent;
  }

  /** An embed for each link from or to a table. One from a link table leads through it, to the far side. */
  of(table: Table): EmbedSuggestion[] {
    const fields = [...table.columns.map(({ name }) => name), ...Object.values(this.keysOf(table).rename)];
    const taken = new Set(fields.map((name) => name.replace(/\..*/s, '')));
    const suggest = (
      name: string,
      embedded: Table,
      embed: EmbedInput,
      isLikely: boolean,
      links: Link[],
    ): EmbedSuggestion => ({
      field: claim(name.replace(/[\s.]+/g, '_').replace(/^_+/, '') || 'embedded', taken),
      embed: { ...embed, ...this.keysOf(embedded), embed: this.translationsOf(embedded) },
      isLikely,
      note: noteOn(links),
    });

    const ones = this.linksFrom(table).map((link) => {
      const { parent, columns } = link;
      const column = columns.length === 1 ? columns.join() : '';
      const bareRole = link.guess && wordsOf(column).at(-1);
      const role =
        /^(.+?)(?:_id|_ID|Id|ID)$/.exec(column)?.[1] ?? (bareRole && !taken.has(bareRole) ? bareRole : undefined);
      const embed = { one: spellName(parent.name), match: this.matchOf(link, 'parent') };
      return suggest(role ?? this.fieldFor(link, parent), parent, embed, isConfirmed(link), [link]);
    });
    const manies = this.linksTo(table).map((link) => {
      const { child } = link;
      const [near, match, isPart] = [
        spellName(child.name),
        this.matchOf(link, 'child'),
        this.linkToWhole(child) === link,
      ];
      const others = this.linksFrom(child).filter((other) => other !== link);
      const far = link.guess && others.length > 1 ? undefined : others.find((other) => isLinkTable(link, other));
      if (far) {
        const through = match ? { table: near, match } : near;
        const embed = { many: spellName(far.parent.name), through, match: this.matchOf(far, 'parent') };
        return suggest(this.fieldFor(far, far.parent), far.parent, embed, isPart, [link, far]);
      }
      const isOneToOne = link.guess && child.key.join() === link.columns.join();
      return suggest(this.fieldFor(link, child), child, { [isOneToOne ? 'one' : 'many']: near, match }, isPart, [link]);
    });
    return [...ones, ...manies];
  }

  /** A row whose name is in a table of translations says little without them. */
  private translationsOf(table: Table): Record<string, EmbedInput> {
    const entries = this.linksTo(table).flatMap((link) => {
      const { child, guess } = link;
      const field = wordsOf(child.name).at(-1) ?? '';
      const isWanted =
        guess && translationWord.test(field) && this.linkToWhole(child) === link && !findColumn(table, field);
      return isWanted
        ? [[field, { many: spellName(child.name), match: this.matchOf(link, 'child'), ...this.keysOf(child) }] as const]
        : [];
    });
    return Object.fromEntries(entries);
  }

  private linksFrom(table: Table): Link[] {
    return this.byChild.get(table) ?? [];
  }

  private linksTo(table: Table): Link[] {
    return this.byParent.get(table) ?? [];
  }

  private fieldFor({ guess }: Link, { name }: Table): string {
    return guess ? name.slice(this.prefix.length) : name;
  }

  /** A part is named after its whole, as `postmeta` is after `posts`, or its key begins with the link. */
  private linkToWhole(table: Table): Link | undefined {
    const words = singularWordsOf(table.name);
    if (journalWords.includes(words.at(-1) ?? '')) return undefined;
    const stemOf = ({ parent }: Link): string => singularWordsOf(parent.name).join('');
    const sound = this.linksFrom(table).filter(
      (link) =>
        link.parent !== table &&
        (link.guess?.mostPerParent ?? 0) <= maxRowsOfPart &&
        (isConfirmed(link) || link.guess?.sampled === 0),
    );
    const [named] = sound
      .filter((link) => words.join('').startsWith(stemOf(link)))
      .sort((a, b) => stemOf(b).length - stemOf(a).length);
    return named ?? sound.find((link) => isConfirmed(link) && link.columns.join() === table.key[0]);
  }

  /** Rowtide finds the match by itself where one foreign key links two tables. */
  private matchOf(link: Link, inner: 'child' | 'parent'): Record<string, string> | undefined {
    const ends = [link.child, link.parent];
    const rivals = [...new Set(ends)]
      .flatMap((table) => this.linksFrom(table))
      .filter(({ child, parent, guess }) => !guess && child !== parent && ends.includes(parent));
    if (!link.guess && rivals.length === 1) return undefined;
    const [from, to] = inner === 'child' ? [link.columns, link.parentColumns] : [link.parentColumns, link.columns];
    return Object.fromEntries(from.map((column, at) => [column, to[at] ?? '']));
  }
}

/** Whether two links make up their table's key, or are all that it has besides its key. */
function isLinkTable(one: Link, other: Link): boolean {
  const { key, columns } = one.child;
  const linking = [...one.columns, ...other.columns];
  if (one.guess && columns.every(({ name }) => linking.includes(name) || key.includes(name)) && key.length <= 1)
    return true;
  // A row of `product_description` has a product and a language for its key, and is there for its other columns.
  const hasContent = columns.some(
    ({ name, kind }) => !linking.includes(name) && (kind === 'string' || kind === 'text'),
  );
  return linking.sort().join('\0') === key.toSorted().join('\0') && !(one.guess && hasContent);
}

function noteOn(links: Link[]): string | undefined {
  const guesses = links.flatMap(({ guess }) => guess ?? []);
  if (guesses.length === 0) return undefined;
  const [sampled, found] = (['sampled', 'found'] as const).map((key) =>
    guesses.reduce((sum, each) => sum + each[key], 0),
  );
  return sampled === 0 ? 'guess: no values yet to check it on' : `guess: ${found} of ${sampled} sampled values match`;
}

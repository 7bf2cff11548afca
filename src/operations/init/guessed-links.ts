// Finds the joins of a schema that declares none. Names and types propose parents for a column, the likeliest first,
// and the first that holds at least half of a sample of the column's values is taken.
import { findColumn } from '../../documents/columns.js';
import type { Column, Table } from '../../model/table.js';
import type { Session } from '../../mysql/connection/session.js';
import { countHeld, sampleValues } from '../../mysql/query/sample.js';
import { stringLiteral } from '../../mysql/query/sql.js';
import { unsupportedReason } from '../../mysql/schema/read-tables.js';
import { singularWordsOf, wordsOf } from '../../support/words.js';
import { embeddable, type Evidence, type Link } from './links.js';

const maxTriedParents = 3;
const maxLookedUpValues = 200;
/** What applications store for "none" in a column that cannot be NULL. */
const noneValues = ['0', '-1', ''];
const personWords = ['author', 'owner', 'creator', 'editor', 'by'];
const blandKey = /^(id|code|name|key|type|value|hash|uuid)$/i;

interface Parent {
  table: Table;
  words: string[];
  key: Column;
}

export async function guessLinks(session: Session, tables: Table[]): Promise<Link[]> {
  const [first] = tables;
  if (!first) return [];
  const names = new Names(embeddable(tables), await indexedColumns(session, first.database));
  const links: Link[] = [];
  for (const child of embeddable(tables)) {
    const declared = child.foreignKeys.flatMap(({ columns }) => columns);
    const proposals = child.columns
      .filter((column) => isKeyLike(column) && !declared.includes(column.name))
      .map((column) => ({ column: column.name, parents: names.parentsOf(child, column) }))
      .filter(({ parents }) => parents.length > 0);
    if (proposals.length === 0) continue;

    const samples = await sampleValues(
      session,
      child,
      proposals.map(({ column }) => column),
    );
    for (const [at, { column, parents }] of proposals.entries()) {
      for (const { table: parent, key } of parents.slice(0, maxTriedParents)) {
        const guess = await weigh(session, samples[at]!, parent, key);
        if (guess.found < guess.sampled / 2) continue;
        links.push({ child, parent, columns: [column], parentColumns: [key.name], guess });
        break;
      }
    }
  }
  return links;
}

async function weigh(session: Session, sample: Map<string, number>, parent: Table, key: Column): Promise<Evidence> {
  const counts = [...sample].filter(([value]) => !noneValues.includes(value));
  const values = counts.slice(0, maxLookedUpValues).map(([value]) => value);
  return {
    sampled: values.length,
    found: values.length === 0 ? 0 : await countHeld(session, parent, key.name, values),
    mostPerParent: Math.max(0, ...counts.map(([, count]) => count)),
  };
}

function isKeyLike(column: Column): boolean {
  return ['integer', 'string', 'uuid', 'binary'].includes(column.kind) && unsupportedReason(column) === undefined;
}

/** Each as the JSON of its table and its name. */
async function indexedColumns(session: Session, database: string): Promise<Set<string>> {
  const rows = await session.query(
    `SELECT TABLE_NAME, COLUMN_NAME FROM information_schema.STATISTICS
     WHERE TABLE_SCHEMA = ${stringLiteral(database)} AND SEQ_IN_INDEX = 1`,
  );
  return new Set(rows.map((row) => JSON.stringify([row.TABLE_NAME, row.COLUMN_NAME])));
}

/** What the names of one database suggest. */
class Names {
  /** The tables with a key of one column, by the last word of their name and by the name of that key. */
  private readonly byLastWord = new Map<string | undefined, Parent[]>();
  private readonly byKeyName = new Map<string | undefined, Parent[]>();
  /** First words such as `wp`, which several tables have and which name none. */
  private readonly prefixes: Set<string | undefined>;

  constructor(
    tables: Table[],
    private readonly indexed: Set<string>,
  ) {
    const file = (parents: Names['byLastWord'], name: string | undefined, parent: Parent): unknown =>
      parents.get(name)?.push(parent) ?? parents.set(name, [parent]);
    const seen = new Set<string | undefined>();
    this.prefixes = new Set();
    for (const table of tables) {
      const words = singularWordsOf(table.name);
      (seen.has(words[0]) ? this.prefixes : seen).add(words[0]);
      const key = table.key.length === 1 ? findColumn(table, table.key.join()) : undefined;
      if (!key || !isKeyLike(key)) continue;
      file(this.byLastWord, words.at(-1), { table, words, key });
      file(this.byKeyName, key.name.toLowerCase(), { table, words, key });
    }
    for (const { name } of tables) this.prefixes.delete(singularWordsOf(name).join(' '));
  }

  /** The likeliest first. */
  parentsOf(child: Table, column: Column): Parent[] {
    const words = singularWordsOf(column.name);
    const [stem, last] = [words.slice(0, -1), words.at(-1)];
    const isOwnKey = child.key.join() === column.name;
    const named = this.namedBy(stem, child).filter(
      ({ key }) => last === 'id' || last === singularWordsOf(key.name).at(-1),
    );
    if (isOwnKey && named.some(({ table }) => table === child)) return [];
    // With `owner_type` beside it, `owner_id` leads to another table in each row.
    const isPolymorphic = child.columns.some(({ name }) => singularWordsOf(name).join() === [...stem, 'type'].join());
    if (isPolymorphic && last === 'id' && named.length === 0) return [];

    const mayLackSuffix = this.mayLackSuffix(child, column);
    const role = last === 'id' ? stem.at(-1) : mayLackSuffix || last === 'parent' ? last : undefined;
    const itself = this.byLastWord.get(singularWordsOf(child.name).at(-1))?.filter(({ table }) => table === child);
    const parents = [
      ...named,
      ...(mayLackSuffix ? this.namedBy(words, child) : []),
      ...((role === 'parent' && itself) || []),
      ...(personWords.includes(role ?? '') ? this.namedBy(['user'], child) : []),
      // A key such as `sku` has one name wherever it is used. One such as `id` or `code` says nothing.
      ...(isOwnKey || blandKey.test(column.name) ? [] : this.onlyWithKey(column.name)),
    ];
    return [...new Map(parents.map((parent) => [parent.table, parent])).values()].filter(
      ({ table, key }) => key.kind === column.kind && !(table === child && key.name === column.name),
    );
  }

  /** `rev_page` is a join, and `sort_order`, `is_redirect` and `cat_pages` are none. */
  private mayLackSuffix(child: Table, { name, kind }: Column): boolean {
    const words = wordsOf(name);
    const isOtherThing =
      words.at(-1) === 'order' ||
      words.includes('is') ||
      words.includes('has') ||
      words.at(-1) !== singularWordsOf(name).at(-1);
    return kind === 'integer' && !isOtherThing && this.indexed.has(JSON.stringify([child.name, name]));
  }

  private onlyWithKey(name: string): Parent[] {
    const parents = this.byKeyName.get(name.toLowerCase()) ?? [];
    return parents.length === 1 ? parents : [];
  }

  /**
   * The tables whose name ends in the most of these words. A table's name may have more words before those: an
   * application's prefix, or words with which the child's name begins too, as `category_id` of `subject` leads to
   * `subject_category`.
   */
  private namedBy(words: string[], child: Table): Parent[] {
    const childWords = singularWordsOf(child.name);
    const scored = (this.byLastWord.get(words.at(-1)) ?? []).flatMap((parent) => {
      const matched = commonLength(words.toReversed(), parent.words.toReversed());
      const shared = commonLength(childWords, parent.words);
      const unmatched = parent.words.length - matched;
      const isExplained = unmatched <= shared || (unmatched === 1 && this.prefixes.has(parent.words[0]));
      return isExplained ? { parent, matched, shared: Math.min(shared, unmatched) } : [];
    });
    const most = Math.max(...scored.map(({ matched }) => matched));
    return scored
      .filter(({ matched }) => matched === most)
      .sort((a, b) => b.shared - a.shared)
      .map(({ parent }) => parent);
  }
}

function commonLength(a: string[], b: string[]): number {
  const differing = a.findIndex((word, at) => word !== b[at]);
  return differing < 0 ? a.length : differing;
}

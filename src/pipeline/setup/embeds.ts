import { hasWildcard } from '../../mysql/table-pattern.js';
import type { ForeignKey, Table } from '../../mysql/table.js';
import type { EmbedInput } from '../file/schema.js';
import { claim, spellName } from './draft.js';
import { fieldFixes } from './fields.js';

/** A foreign key with the tables at its two ends. */
export interface Link extends Pick<ForeignKey, 'columns' | 'parentColumns'> {
  child: Table;
  parent: Table;
}

/** The foreign keys among these tables of one database. */
export function linksAmong(tables: Table[]): Link[] {
  const byName = new Map(tables.filter((table) => !hasWildcard(table)).map((table) => [table.name, table]));
  return [...byName.values()].flatMap((child) =>
    child.foreignKeys.flatMap((key) => {
      const parent = key.parent.database === child.database && byName.get(key.parent.name);
      return parent ? { ...key, child, parent } : [];
    }),
  );
}

/** An embed for each foreign key from or to a table. One from a link table leads through it, to the far side. */
export function suggestEmbeds(table: Table, links: Link[]): Record<string, EmbedInput> {
  const fields = [...table.columns.map(({ name }) => name), ...Object.values(fieldFixes(table).rename)];
  const taken = new Set(fields.map((name) => name.replace(/\..*/s, '')));
  const entry = (name: string, embedded: Table, embed: EmbedInput): [string, EmbedInput] => [
    claim(name.replace(/[\s.]+/g, '_').replace(/^_+/, '') || 'embedded', taken),
    { ...embed, ...fieldFixes(embedded) },
  ];
  /** Rowtide finds the match by itself where one foreign key links two tables. */
  const matchOf = (link: Link, inner: 'child' | 'parent'): Record<string, string> | undefined => {
    const ends = [link.child, link.parent];
    const rivals = links.filter(
      ({ child, parent }) => child !== parent && ends.includes(child) && ends.includes(parent),
    );
    if (rivals.length === 1) return undefined;
    const [from, to] = inner === 'child' ? [link.columns, link.parentColumns] : [link.parentColumns, link.columns];
    return Object.fromEntries(from.map((column, at) => [column, to[at] ?? '']));
  };

  const ones = links
    .filter(({ child }) => child === table)
    .map((link) => {
      const { parent, columns } = link;
      const role = columns.length === 1 ? /^(.+?)(?:_id|_ID|Id|ID)$/.exec(columns.join())?.[1] : undefined;
      return entry(role ?? parent.name, parent, { one: spellName(parent.name), match: matchOf(link, 'parent') });
    });
  const manies = links
    .filter(({ parent }) => parent === table)
    .map((link) => {
      const [near, match] = [spellName(link.child.name), matchOf(link, 'child')];
      const far = links.find((other) => other !== link && other.child === link.child && formKey(link, other));
      if (!far) return entry(link.child.name, link.child, { many: near, match });
      return entry(far.parent.name, far.parent, {
        many: spellName(far.parent.name),
        through: match ? { table: near, match } : near,
        match: matchOf(far, 'parent'),
      });
    });
  return Object.fromEntries([...ones, ...manies]);
}

/** Whether two foreign keys of a table make up its key between them, as those of a link table do. */
function formKey(one: Link, other: Link): boolean {
  return [...one.columns, ...other.columns].sort().join('\0') === one.child.key.toSorted().join('\0');
}

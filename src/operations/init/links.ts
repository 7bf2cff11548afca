import type { ForeignKey, Table } from '../../model/table.js';
import { hasWildcard } from '../../mysql/schema/table-pattern.js';

/** What a sample of the child's rows says of a guessed link. */
export interface Evidence {
  /** Distinct values that were looked up in the parent, and how many it has. */
  sampled: number;
  found: number;
  /** The most sampled rows that have one value. */
  mostPerParent: number;
}

/** A foreign key, declared or guessed, with the tables at its two ends. */
export interface Link extends Pick<ForeignKey, 'columns' | 'parentColumns'> {
  child: Table;
  parent: Table;
  /** Absent for a declared key. */
  guess?: Evidence;
}

/** An embed takes one table, and a name with a `*` would be a pattern. */
export function embeddable(tables: Table[]): Table[] {
  return tables.filter((table) => !hasWildcard(table));
}

/** The foreign keys among these tables of one database. */
export function declaredLinks(tables: Table[]): Link[] {
  const byName = new Map(embeddable(tables).map((table) => [table.name, table]));
  return [...byName.values()].flatMap((child) =>
    child.foreignKeys.flatMap((key) => {
      const parent = key.parent.database === child.database && byName.get(key.parent.name);
      return parent ? { ...key, child, parent } : [];
    }),
  );
}

/** Whether it is declared, or nine tenths of the sampled values lead to a row. Some orphans are usual without a key. */
export function isConfirmed({ guess }: Link): boolean {
  return !guess || (guess.sampled > 0 && guess.found >= 0.9 * guess.sampled);
}

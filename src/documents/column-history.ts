import { isDeepStrictEqual } from 'node:util';
import type { Table, TableName } from '../model/table.js';
import { quoteTable } from '../mysql/query/sql.js';
import type { AlterClause } from '../mysql/schema/alter-clauses.js';
import { matchesPattern, type TablePattern } from '../mysql/schema/table-pattern.js';
import {
  afterClauses,
  afterUnknownChange,
  besideSibling,
  layoutOf,
  named,
  withNewInputs,
  withValuesOf,
  type TracedColumn,
} from './column-lineage.js';

/** Plain data. It outlasts its table, since another can be put in that one's place. */
export interface TableHistory extends TableName {
  columns: TracedColumn[];
  /** Every name that a column of the table has had, and that none has now. */
  pastNames: string[];
}

/**
 * The names that the columns of the followed tables have had, by which a renamed column stays left out.
 *
 * Only capture changes the pipeline's history, in the order of the binlog. All else that builds documents reads the
 * tables as they are now, which can be ahead of the stream, and so works on a copy.
 */
export class ColumnHistory {
  private byName: Map<string, TableHistory>;
  /** While changes are provisional: the tables as they are stored. */
  private stored: Map<string, TableHistory> | undefined;
  /** The tables that `introduce` has added, until capture reads them. */
  private readonly introduced = new Set<string>();

  constructor(
    tables: TableHistory[] = [],
    private readonly onChange?: (table: TableHistory) => void,
  ) {
    this.byName = new Map(tables.map((table) => [quoteTable(table), table]));
  }

  get tables(): TableHistory[] {
    return [...this.byName.values()];
  }

  /** One whose changes are not stored. */
  copy(): ColumnHistory {
    return new ColumnHistory(this.tables);
  }

  /**
   * Keeps changes in memory until `confirm`, and undoes those that were not confirmed. An unrelated server's layouts
   * would otherwise leave a doubt on harmless columns for good.
   */
  beginProvisional(): void {
    this.stored ??= this.byName;
    this.byName = new Map(this.stored);
  }

  confirm(): void {
    const { stored } = this;
    this.stored = undefined;
    for (const [key, table] of stored ? this.byName : []) if (table !== stored?.get(key)) this.onChange?.(table);
  }

  knows(table: TableName): boolean {
    return this.byName.has(quoteTable(table));
  }

  isFollowed(table: TableName): boolean {
    return this.knows(table) && !this.introduced.has(quoteTable(table));
  }

  formerNamesOf(table: TableName, column: string): string[] {
    return named(this.byName.get(quoteTable(table))?.columns ?? [], column)?.formerNames ?? [];
  }

  pastNamesOf(table: TableName): string[] {
    return this.byName.get(quoteTable(table))?.pastNames ?? [];
  }

  /** @param merged for each index, the tables whose rows are its documents */
  noteRead(tables: Table[], merged: TablePattern[][]): void {
    const fresh = tables.filter((table) => !this.knows(table));
    for (const table of tables) {
      this.introduced.delete(quoteTable(table));
      const [before, after] = [this.byName.get(quoteTable(table))?.columns, layoutOf(table)];
      if (after) this.set(table, before ? withNewInputs(before, afterUnknownChange(before, after)) : after);
    }
    if (fresh.length === 0) return;
    for (const group of this.siblingsAmong(merged)) {
      // Thousands of shards have few layouts.
      const layouts = [...new Map(group.map(({ columns }) => [JSON.stringify(columns), columns])).values()];
      const members = new Set(layouts.length > 1 ? group.map(quoteTable) : []);
      for (const table of fresh.filter((each) => members.has(quoteTable(each)))) {
        const { columns } = this.byName.get(quoteTable(table))!;
        this.set(
          table,
          layouts.reduce((own, sibling) => besideSibling(sibling, own), columns),
        );
      }
    }
  }

  /** Adds the tables that are unknown, so that doubts can be noted before capture reads them. */
  introduce(tables: Table[], merged: TablePattern[][]): void {
    const fresh = tables.filter((table) => !this.knows(table));
    this.noteRead(fresh, merged);
    for (const table of fresh) this.introduced.add(quoteTable(table));
  }

  noteAltered(table: TableName, clauses: AlterClause[]): void {
    const known = this.byName.get(quoteTable(table));
    if (known) this.set(known, afterClauses(known.columns, clauses));
  }

  /** For a column of a table that has been read, if nothing rules out that it had one of these names. */
  noteDoubt(table: TableName, column: string, formerNames: string[]): void {
    const known = this.byName.get(quoteTable(table));
    const sources = formerNames.map((name) => ({ name }));
    if (known)
      this.set(
        known,
        known.columns.map((each) => (each.name === column ? withValuesOf(each, sources) : each)),
      );
  }

  /** An index that merges databases also embeds a table of one name from each of them. */
  private siblingsAmong(merged: TablePattern[][]): TableHistory[][] {
    const { tables } = this;
    return merged.flatMap((patterns) => {
      const roots = tables.filter((table) => patterns.some((pattern) => matchesPattern(pattern, table, true)));
      const databases = new Set(roots.map(({ database }) => database));
      const namesakes = new Map<string, TableHistory[]>();
      for (const table of databases.size > 1 ? tables.filter(({ database }) => databases.has(database)) : [])
        namesakes.set(table.name, [...(namesakes.get(table.name) ?? []), table]);
      return [roots, ...namesakes.values()];
    });
  }

  private set({ database, name }: TableName, columns: TracedColumn[]): void {
    const key = quoteTable({ database, name });
    const known = this.byName.get(key);
    const names = new Set([...(known?.pastNames ?? []), ...(known?.columns.map((column) => column.name) ?? [])]);
    const table = { database, name, columns, pastNames: [...names].filter((each) => !named(columns, each)) };
    if (isDeepStrictEqual(table, known)) return;
    this.byName.set(key, table);
    if (!this.stored) this.onChange?.(table);
  }
}

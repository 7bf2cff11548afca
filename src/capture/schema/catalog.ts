/**
 * Guarantees that a row event is decoded only with the definition that its table had when it was logged.
 *
 * The source can only say what a table is like now, and the stream may be far behind. So DDL makes a table stale. Its
 * definition is read again between watermarks, and adopted once the stream has caught up with that reading. An ALTER
 * that is fully understood is applied to the definition meanwhile. The events are then used, and an index gets a resync
 * only if it uses a column that has changed, or if the reading differs after all. After any other DDL but TRUNCATE, the table's
 * events are dropped until the reading, and its indexes get a resync.
 *
 * A table that the account may not read, whole or in part, is never taken for gone. Its indexes are held.
 */
import { isDeepStrictEqual } from 'node:util';
import type { ColumnHistory } from '../../documents/column-history.js';
import { displayName, hasAction, type Table, type TableName } from '../../model/table.js';
import type { Alteration } from '../../mysql/binlog/statement.js';
import { hiddenParent } from '../../mysql/connection/preflight.js';
import { hiddenTable } from '../../mysql/schema/read-tables.js';
import { alteredTable, bearsOut } from '../../mysql/schema/altered-table.js';
import { beforeAll } from '../../model/version.js';
import { quoteTable } from '../../mysql/query/sql.js';
import { hasWildcard, matchesPattern, type TablePattern } from '../../mysql/schema/table-pattern.js';
import { Condition } from '../../support/condition.js';
import type { KeyRecords } from '../cascade/key-records.js';
import { IndexView, type IndexCapture } from '../index-capture.js';
import type { SavedState } from '../publish/saved-state.js';
import type { Sequencer } from '../publish/sequencer.js';
import { handlerOf } from '../stream/row-effects.js';
import { bind, isUsable, keepsDocuments, noteLostEvents, type IndexTables } from './binding.js';
import { TrackedTable, type SavedTable } from './tracked-table.js';

export interface NameRules {
  ignoresNameCase: boolean;
  hidesCascades: boolean;
}

/** The tables that capture follows, as they were defined at the stream's position, and the handlers of their rows. */
export class TableCatalog {
  readonly changed = new Condition();
  /** When a definition last became stale. Only a reading that began after this is fresh. */
  staleSince = beforeAll;
  /** Indexes with a pattern that has yet to be looked up on the source. */
  readonly unlisted = new Set<IndexCapture>();
  private tables = new Map<string, TrackedTable>();
  private uses = new Map<IndexCapture, IndexTables>();
  /** The views that each index had when it was last bound. */
  private readonly lastViews = new WeakMap<IndexCapture, IndexView[]>();
  /** Unknown until the first connection. */
  private rules: NameRules | undefined;
  private hasMetReplicated = false;
  private readonly lookUp = (name: TableName): Table | undefined => this.find(name)?.table;

  constructor(
    private readonly indexes: ReadonlyMap<string, IndexCapture>,
    private readonly records: KeyRecords,
    private readonly sequencer: Sequencer,
    private readonly state: SavedState,
    private readonly columns: ColumnHistory,
  ) {
    for (const saved of state.load<SavedTable>('table').values()) {
      this.tables.set(this.keyOf(saved.name), new TrackedTable(saved));
    }
    // An earlier release kept no history, which then begins with the tables that it saved.
    this.noteColumns([...this.tables.values()].flatMap(({ table }) => (table && !columns.knows(table) ? table : [])));
  }

  get stale(): TrackedTable[] {
    return [...this.tables.values()].filter(({ trust, isHidden }) => trust !== 'trusted' && !isHidden);
  }

  get patterns(): TablePattern[] {
    // What an index embeds from the database of each root is tracked along with that root.
    const isNamed = (table: TableName): boolean => !hasWildcard(table);
    return [...this.indexes.values()].flatMap(({ spec }) => [
      ...spec.tables,
      ...spec.tables.flatMap((root) => spec.namesFor(root, this.lookUp)).filter(isNamed),
    ]);
  }

  /** Runs `action` once the index has a view of each of its tables that exists. */
  whenBound<T>(index: IndexCapture, action: () => T, signal: AbortSignal): Promise<T> {
    return this.changed.when(() => this.isBound(index), action, signal);
  }

  /** Like `whenBound`, and the foreign keys above those tables are known too. */
  whenKnown<T>(index: IndexCapture, action: () => T, signal: AbortSignal): Promise<T> {
    const isKnown = (): boolean => this.isBound(index) && this.tablesOf(index).every(isUsable);
    return this.changed.when(isKnown, action, signal);
  }

  /** Resolves when no definition that the index depends on is waiting to be read again. */
  settled(index: IndexCapture, signal: AbortSignal): Promise<void> {
    const isSettled = (): boolean =>
      this.usesOf(index) !== undefined && this.tablesOf(index).every(({ trust }) => trust === 'trusted');
    return this.changed.until(isSettled, signal);
  }

  /** Its own, and those that can cascade into them. */
  tablesOf(index: IndexCapture): TrackedTable[] {
    const { roots = [], embedded = [], ancestors = [] } = this.uses.get(index) ?? {};
    return [...roots, ...embedded, ...ancestors];
  }

  knowsAncestry(name: TableName): boolean {
    const tracked = this.find(name);
    return tracked !== undefined && [tracked, ...this.ancestorsOf([tracked])].every(isUsable);
  }

  find(name: TableName): TrackedTable | undefined {
    return this.tables.get(this.keyOf(name));
  }

  /**
   * Takes up a new connection. Every definition is read again, because DDL can be kept out of the binlog.
   * @param names the tables that the indexes ask for now
   */
  connect(rules: NameRules, names: TableName[], trust: 'recheck' | 'untrusted'): void {
    this.rules = { ...rules, hidesCascades: rules.hidesCascades || this.hasMetReplicated };
    this.tables = new Map([...this.tables.values()].map((tracked) => [this.keyOf(tracked.name), tracked]));
    for (const tracked of this.tables.values()) this.markStale(tracked, trust);
    for (const name of names) this.track(name);
    this.plan();
  }

  /** Takes up indexes that have come, gone or been defined anew. The definitions of their tables are read again. */
  reconsider(changed: IndexCapture[]): void {
    for (const index of changed) if (index.spec.tables.some(hasWildcard)) this.unlisted.add(index);
    if (!this.rules) return;
    for (const { roots, embedded, ancestors } of changed.map((index) => this.usedBy(index))) {
      for (const tracked of [...roots, ...embedded, ...ancestors.filter(({ table, isHidden }) => !table || isHidden)])
        this.markStale(tracked, 'recheck');
    }
    this.plan();
  }

  /**
   * @param names the tables that the patterns of these indexes match. Those that are created later are in the stream.
   */
  noteListed(indexes: IndexCapture[], names: TableName[]): void {
    for (const index of indexes) this.unlisted.delete(index);
    for (const name of names) this.track(name);
    this.plan();
  }

  /** A server that logs its own cascades does not log those of a transaction that it has replicated. */
  noteReplicated(): void {
    this.hasMetReplicated = true;
    if (!this.rules || this.rules.hidesCascades) return;
    this.rules = { ...this.rules, hidesCascades: true };
    this.plan();
  }

  /** The indexes that a cascade from this table can reach. */
  private indexesBelow(tracked: TrackedTable): IndexCapture[] {
    return [...this.uses].flatMap(([index, { ancestors }]) => (ancestors.includes(tracked) ? index : []));
  }

  /** Notes DDL. Tables that no index cares about cost nothing. @param removed the names that it leaves without a table */
  distrust(names: TableName[], trust: 'recheck' | 'untrusted', removed: TableName[] = []): void {
    const { patterns } = this;
    const isWanted = (name: TableName): boolean =>
      patterns.some((pattern) => matchesPattern(pattern, name, this.ignoresNameCase));
    const hit = new Set(names.flatMap((name) => this.find(name) ?? (isWanted(name) ? this.track(name) : [])));
    if (hit.size === 0) return;
    const gone = new Set(removed.map((name) => this.find(name)));
    for (const tracked of hit) tracked.isRemoved = gone.has(tracked);
    for (const tracked of this.tables.values()) {
      // A foreign key follows its parent to a new name.
      const isChild = tracked.table?.foreignKeys.some(({ parent }) => hit.has(this.find(parent) as TrackedTable));
      if (hit.has(tracked)) this.markStale(tracked, trust);
      else if (isChild) this.markStale(tracked, 'recheck');
    }
    this.plan();
  }

  /** TRUNCATE leaves the definition as it is. Waiting for a fresh one would stop the indexes while TRUNCATEs keep coming. */
  noteEmptied(name: TableName): void {
    const tracked = this.find(name);
    // The reading that an untrusted table is waiting for brings a resync anyway.
    if (tracked && !isUsable(tracked)) return;
    if (!tracked?.table) return this.distrust([name], 'untrusted');
    const { table } = tracked;
    this.records.refill(({ plan }) => quoteTable(plan.table) === quoteTable(table));
    for (const [index, uses] of this.uses) noteLostEvents(index, uses, new Map([[tracked, table]]));
  }

  alter({ tables, clauses, addsCascade, removed }: Alteration): void {
    // The key record for it could only be filled from the table as it is now.
    const hidesCascade = addsCascade && this.rules?.hidesCascades;
    for (const name of tables) {
      const tracked = this.find(name);
      if (tracked && clauses) this.columns.noteAltered(tracked.table ?? tracked.name, clauses);
      if (tracked && hidesCascade) this.noteOtherCascades(tracked);
      const former = tracked && isUsable(tracked) && !hidesCascade ? tracked.table : undefined;
      const altered = former && clauses && alteredTable(former, clauses);
      const keys = tracked?.keys?.selection.text.map((ordinal) => former?.columns[ordinal]?.name) ?? [];
      const isKnown = keys.every((key) => altered?.columns.some((column) => column.name === key && !column.isUnknown));
      const isUnderstood = tracked && altered && isKnown;
      const unaffected = [...this.uses.keys()].filter(
        (index) =>
          isUnderstood &&
          this.tablesOf(index).includes(tracked) &&
          index.owesNoEvidence &&
          keepsDocuments(index, clauses),
      );
      if (isUnderstood) tracked.replace(altered);
      this.distrust([name], isUnderstood ? 'recheck' : 'untrusted', removed);
      // Their resync is for fields, and must not delete the documents of rows that have vanished outside the binlog.
      for (const index of unaffected) if (index.state.wantedSince) index.resync('its fields have changed', 'altered');
    }
  }

  distrustDatabase(database: string): void {
    const inside = [...this.tables.values()].filter(({ name }) => this.find({ ...name, database })?.name === name);
    const names = inside.map(({ name }) => name);
    this.distrust(names, 'untrusted', names);
  }

  /** Notes that rows did not fit a definition, as happens after DDL that was kept out of the binlog. */
  reportMismatch(tracked: TrackedTable, error: unknown): void {
    // Reading it again has not helped.
    if (tracked.mismatched === tracked.table) for (const { index } of tracked.handlers) index.fail(error);
    tracked.mismatched = tracked.table;
    this.noteUnlogged(tracked);
    this.distrust([tracked.name], 'untrusted');
  }

  /** Holds the indexes that depend on a table which the account may not read. They ask for the next reading. */
  reportHidden(tracked: TrackedTable): void {
    tracked.isHidden = true;
    for (const [index, { roots, embedded, ancestors }] of this.uses) {
      if ([...roots, ...embedded].includes(tracked)) index.fail(hiddenTable(tracked.name));
      else if (ancestors.includes(tracked)) index.fail(hiddenParent(tracked.name));
    }
  }

  /** Takes fresh definitions that the stream has caught up with, and has what they affect read again. */
  adopt(readings: Map<TrackedTable, Table | undefined>): void {
    const formerly = new Map<TrackedTable, Table | undefined>();
    this.noteColumns([...readings.values()].filter((table) => table !== undefined));
    for (const [tracked, table] of readings) {
      if (this.find(tracked.name) !== tracked) continue;
      const former = tracked.table;
      const isBorneOut = former && table ? bearsOut(former, table) : former === table;
      if (tracked.trust === 'untrusted' || !isBorneOut) formerly.set(tracked, former);
      if (tracked.trust === 'recheck' && !isBorneOut) this.noteUnlogged(tracked);
      if (!isBorneOut) this.records.refill(({ plan }) => plan.table === former);
      const [was, is] = [former, table].map((each) => each?.foreignKeys.filter(hasAction) ?? []);
      if (this.rules?.hidesCascades && !isDeepStrictEqual(was, is)) this.noteOtherCascades(tracked);
      for (const index of table && !former ? this.indexesBelow(tracked) : [])
        index.resync(`cascades from ${displayName(tracked.name)} could not be followed before`);
      tracked.replace(table);
      tracked.trust = 'trusted';
      if (table) tracked.isRemoved = false;
      this.save(tracked);
    }
    for (const [index, uses] of this.uses) noteLostEvents(index, uses, formerly);
    this.plan();
  }

  /** A view's query is not forecast, so a reading that differs is no surprise there. */
  private noteUnlogged(tracked: TrackedTable): void {
    for (const [index, { roots, embedded }] of tracked.table?.query === undefined ? this.uses : []) {
      if ([...roots, ...embedded].includes(tracked))
        index.resync(`${displayName(tracked.name)} changed outside the binlog`, 'unlogged');
    }
  }

  private noteColumns(tables: Table[]): void {
    this.columns.noteRead(
      tables,
      [...this.indexes.values()].map(({ spec }) => spec.tables),
    );
  }

  private noteOtherCascades(tracked: TrackedTable): void {
    for (const index of this.uses.keys()) {
      if (this.tablesOf(index).includes(tracked))
        index.resync(`the foreign keys of ${displayName(tracked.name)} changed`);
    }
  }

  private get ignoresNameCase(): boolean {
    return this.rules?.ignoresNameCase ?? false;
  }

  private usesOf(index: IndexCapture): IndexTables | undefined {
    return this.unlisted.has(index) ? undefined : this.uses.get(index);
  }

  private isBound(index: IndexCapture): boolean {
    const uses = this.usesOf(index);
    return uses !== undefined && !index.isUnfit && [...uses.roots, ...uses.embedded].every(isUsable);
  }

  private keyOf({ database, name }: TableName): string {
    const key = `${database}\0${name}`;
    return this.ignoresNameCase ? key.toLowerCase() : key;
  }

  private track(name: TableName): TrackedTable {
    const known = this.find(name);
    if (known) return known;
    const tracked = new TrackedTable({ name, trust: 'untrusted' });
    this.tables.set(this.keyOf(name), tracked);
    this.markStale(tracked, 'untrusted');
    return tracked;
  }

  private markStale(tracked: TrackedTable, trust: 'recheck' | 'untrusted'): void {
    if (tracked.trust !== 'untrusted') tracked.trust = trust;
    tracked.isHidden = false;
    this.staleSince = tracked.staleSince = this.sequencer.next();
    this.save(tracked);
  }

  private save({ name, table, trust, isRemoved }: TrackedTable): void {
    this.state.save('table', quoteTable(name), { name, table, trust, isRemoved } satisfies SavedTable);
  }

  private rootsOf({ spec }: IndexCapture): TrackedTable[] {
    const matching = spec.tables.flatMap((pattern) =>
      hasWildcard(pattern)
        ? [...this.tables.values()].filter(
            ({ name, table }) => table?.query === undefined && matchesPattern(pattern, name, this.ignoresNameCase),
          )
        : this.track(pattern),
    );
    return [...new Set(matching)];
  }

  private usedBy(index: IndexCapture): IndexTables {
    const roots = this.rootsOf(index);
    const candidatesFor = (root: TrackedTable): TrackedTable[] =>
      index.spec.namesFor(root.name, this.lookUp).map((name) => this.track(name));
    const candidates = new Map(roots.map((root) => [root, candidatesFor(root)]));
    const embedded = [...new Set([...candidates.values()].flat())];
    return { roots, embedded, candidates, ancestors: this.ancestorsOf([...roots, ...embedded]) };
  }

  private ancestorsOf(tables: TrackedTable[]): TrackedTable[] {
    const parentsOf = ({ table }: TrackedTable): TrackedTable[] =>
      table?.foreignKeys.filter(hasAction).map(({ parent }) => this.track(parent)) ?? [];
    const ancestors = new Set(this.rules?.hidesCascades ? tables.flatMap(parentsOf) : []);
    // The set grows while it is iterated, which follows the keys through every level.
    for (const tracked of ancestors) for (const parent of parentsOf(tracked)) ancestors.add(parent);
    return [...ancestors];
  }

  /** Works out views, key records and row handlers from the definitions. */
  private plan(): void {
    const indexes = [...this.indexes.values()];
    this.uses = new Map(indexes.map((index) => [index, this.usedBy(index)]));
    const needed = new Set(indexes.flatMap((index) => this.tablesOf(index)));
    for (const [key, tracked] of this.tables) {
      tracked.clearHandlers();
      if (needed.has(tracked)) continue;
      this.tables.delete(key);
      this.state.save('table', quoteTable(tracked.name), undefined);
    }

    for (const [index, uses] of this.uses) {
      bind(index, uses, this.lookUp);
      const views = [...index.views.values()];
      const lost = this.isBound(index)
        ? []
        : (this.lastViews.get(index) ?? []).filter(({ id }) => !index.views.has(id));
      this.lastViews.set(index, [...views, ...lost]);
      for (const tracked of index.isUnfit ? this.tablesOf(index) : []) tracked.unfitIndexes.push(index);
      for (const indexView of views) {
        for (const dependency of indexView.view.dependencies) {
          this.find(dependency.table)?.handlers.push(handlerOf(indexView, dependency, false));
        }
      }
    }
    const views = this.rules?.hidesCascades ? indexes.flatMap((index) => this.lastViews.get(index) ?? []) : [];
    const keyHandlers = this.records.plan(views, (name) => this.find(name));
    for (const tracked of this.tables.values())
      tracked.keys = tracked.table && keyHandlers.get(quoteTable(tracked.table));
    this.changed.notify();
  }
}

/**
 * Guarantees that a row event is decoded only with the definition that its table had when it was logged.
 *
 * The source can only say what a table is like now, and the stream may be far behind. So DDL makes a table stale. Its
 * definition is read again between watermarks, and adopted once the stream has caught up with that reading. If the DDL
 * can change values, the table's events are dropped until then, and its indexes get a resync. If it cannot, as with a
 * new index, the events are used, and a resync follows only if the fresh definition differs after all.
 */
import { isDeepStrictEqual } from 'node:util';
import { displayName, type Table, type TableName } from '../../model/table.js';
import { beforeAll } from '../../model/version.js';
import { quoteTable } from '../../mysql/query/sql.js';
import { hasWildcard, matchesPattern, type TablePattern } from '../../mysql/schema/table-pattern.js';
import { Condition } from '../../support/condition.js';
import { cascadeHandler, cascades, findCascadeRoutes, type CascadeRoute } from '../cascade/cascade-routes.js';
import { IndexView, type IndexCapture } from '../index-capture.js';
import type { SavedState } from '../publish/saved-state.js';
import type { Sequencer } from '../publish/sequencer.js';
import { embedHandler, rootHandler } from '../stream/row-effects.js';
import { TrackedTable, type SavedTable } from './tracked-table.js';

export interface NameRules {
  ignoresNameCase: boolean;
  hidesCascades: boolean;
}

/** The tables that capture follows, as they were defined at the stream's position, and the handlers of their rows. */
export class TableCatalog {
  readonly changed = new Condition();
  cascadeRoutes: CascadeRoute<IndexView>[] = [];
  /** When a definition last became stale. Only a reading that began after this is fresh. */
  staleSince = beforeAll;
  private tables = new Map<string, TrackedTable>();
  private readonly patterns: TablePattern[];
  private rules: NameRules = { ignoresNameCase: false, hidesCascades: true };

  constructor(
    private readonly indexes: IndexCapture[],
    private readonly sequencer: Sequencer,
    private readonly state: SavedState,
  ) {
    this.patterns = indexes.flatMap(({ spec }) => [...spec.tables, ...spec.embedded]);
    for (const saved of state.load<SavedTable>('table').values()) {
      this.tables.set(this.keyOf(saved.name), new TrackedTable(saved));
    }
  }

  get stale(): TrackedTable[] {
    return [...this.tables.values()].filter(({ trust }) => trust !== 'trusted');
  }

  get hasUntrusted(): boolean {
    return this.stale.some(({ trust }) => trust === 'untrusted');
  }

  find(name: TableName): TrackedTable | undefined {
    return this.tables.get(this.keyOf(name));
  }

  /**
   * Takes up a new connection. Every definition is read again, because DDL can be kept out of the binlog.
   * @param names the tables that the indexes ask for now
   */
  connect(rules: NameRules, names: TableName[], trust: 'recheck' | 'untrusted'): void {
    this.rules = rules;
    this.tables = new Map([...this.tables.values()].map((tracked) => [this.keyOf(tracked.name), tracked]));
    for (const tracked of this.tables.values()) this.markStale(tracked, trust);
    for (const name of names) this.track(name);
    this.plan('saved');
    this.changed.notify();
  }

  /** Notes DDL. Tables that no index cares about cost nothing. */
  distrust(names: TableName[], trust: 'recheck' | 'untrusted'): void {
    const isWanted = (name: TableName): boolean =>
      this.patterns.some((pattern) => matchesPattern(pattern, name, this.rules.ignoresNameCase));
    const hit = new Set(names.flatMap((name) => this.find(name) ?? (isWanted(name) ? this.track(name) : [])));
    if (hit.size === 0) return;
    for (const tracked of this.tables.values()) {
      // A foreign key follows its parent to a new name.
      const isChild = tracked.table?.foreignKeys.some(({ parent }) => hit.has(this.find(parent) as TrackedTable));
      if (hit.has(tracked)) this.markStale(tracked, trust);
      else if (isChild) this.markStale(tracked, 'recheck');
    }
    this.plan('saved');
    this.changed.notify();
  }

  distrustDatabase(database: string): void {
    const inside = [...this.tables.values()].filter(({ name }) => this.find({ ...name, database })?.name === name);
    this.distrust(
      inside.map(({ name }) => name),
      'untrusted',
    );
  }

  /**
   * Notes that rows did not fit these definitions, as happens after DDL that was kept out of the binlog.
   * @throws the error, if reading them again has not helped
   */
  reportMismatch(tables: Table[], error: unknown): void {
    const entries = tables.flatMap((table) => this.find(table) ?? []);
    if (entries.every(({ mismatched, table }) => mismatched === table)) throw error;
    for (const tracked of entries) tracked.mismatched = tracked.table;
    this.distrust(tables, 'untrusted');
  }

  /** Takes fresh definitions that the stream has caught up with, and has what they affect read again. */
  adopt(readings: Map<TrackedTable, Table | undefined>): void {
    const formerly = new Map<TrackedTable, Table | undefined>();
    for (const [tracked, table] of readings) {
      if (tracked.trust === 'untrusted' || !isDeepStrictEqual(signatureOf(tracked.table), signatureOf(table))) {
        formerly.set(tracked, tracked.table);
      }
      if (JSON.stringify(tracked.table) !== JSON.stringify(table)) tracked.table = table;
      tracked.trust = 'trusted';
      this.save(tracked);
    }

    for (const index of this.indexes) {
      const roots = this.rootsOf(index);
      for (const tracked of [...roots, ...this.embeddedOf(index)].filter((used) => formerly.has(used))) {
        const table = displayName(tracked.name);
        const isNew = formerly.get(tracked) === undefined;
        if (!tracked.table && !isNew) index.log.warn({ table }, 'The table is gone');
        if (!isNew || index.spec.ids === 'single' || !roots.includes(tracked)) index.redefine(`${table} changed`);
        else if (tracked.table) index.addTable(quoteTable(tracked.table));
      }
    }
    this.plan('fresh');

    for (const { origin, target } of this.cascadeRoutes) {
      const tracked = this.find(origin) as TrackedTable;
      const keysOf = (table: Table | undefined): unknown => signatureOf(table)?.foreignKeys;
      if (formerly.has(tracked) && !isDeepStrictEqual(keysOf(formerly.get(tracked)), keysOf(origin))) {
        target.index.resync(`the foreign keys of ${displayName(origin)} changed`);
      }
    }
    this.changed.notify();
  }

  private keyOf({ database, name }: TableName): string {
    const key = `${database}\0${name}`;
    return this.rules.ignoresNameCase ? key.toLowerCase() : key;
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
    this.staleSince = tracked.staleSince = this.sequencer.next();
    this.save(tracked);
  }

  private save({ name, table, trust }: TrackedTable): void {
    this.state.save('table', quoteTable(name), { name, table, trust } satisfies SavedTable);
  }

  private rootsOf({ spec }: IndexCapture): TrackedTable[] {
    const matching = spec.tables.flatMap((pattern) =>
      hasWildcard(pattern)
        ? [...this.tables.values()].filter(({ name }) => matchesPattern(pattern, name, this.rules.ignoresNameCase))
        : this.track(pattern),
    );
    return [...new Set(matching)];
  }

  private embeddedOf({ spec }: IndexCapture): TrackedTable[] {
    return spec.embedded.map((name) => this.track(name));
  }

  /** Works out views, cascade routes and row handlers from the definitions. */
  private plan(definitions: 'saved' | 'fresh'): void {
    const needed = new Set<TrackedTable>();
    for (const index of this.indexes) {
      const used = [...this.rootsOf(index), ...this.embeddedOf(index)];
      for (const tracked of used) needed.add(tracked);
      try {
        this.bind(index);
      } catch (error) {
        // The file may have been edited to fit DDL that the stream has yet to reach.
        if (definitions === 'fresh' && used.every(({ trust }) => trust === 'trusted')) throw error;
        for (const tracked of used) this.markStale(tracked, 'untrusted');
        return this.plan(definitions);
      }
    }

    // The set grows while it is iterated, which follows the keys through every level.
    for (const { table } of this.rules.hidesCascades ? needed : []) {
      for (const { parent } of table?.foreignKeys.filter(cascades) ?? []) needed.add(this.track(parent));
    }
    for (const [key, tracked] of this.tables) {
      tracked.clearHandlers();
      if (needed.has(tracked)) continue;
      this.tables.delete(key);
      this.state.save('table', quoteTable(tracked.name), undefined);
    }

    const views = this.indexes.flatMap((index) => [...index.views.values()]);
    for (const indexView of views) {
      indexView.view.dependencies.forEach(({ table }, at) => {
        this.find(table)?.handlers.push(at === 0 ? rootHandler(indexView) : embedHandler(indexView, at));
      });
    }
    this.cascadeRoutes = this.rules.hidesCascades ? findCascadeRoutes(views, (name) => this.find(name)?.table) : [];
    for (const route of this.cascadeRoutes)
      this.find(route.origin)?.cascades.push({ route, handler: cascadeHandler(route) });
  }

  private bind(index: IndexCapture): void {
    const usable = ({ trust, table }: TrackedTable): Table[] => (trust !== 'untrusted' && table ? [table] : []);
    const embedded = this.embeddedOf(index).flatMap(usable);
    const roots = embedded.length === index.spec.embedded.length ? this.rootsOf(index).flatMap(usable) : [];

    const former = index.views;
    const views = roots.map((table) => {
      const known = former.get(quoteTable(table));
      const isCurrent = known?.view.dependencies.every((used) => used.table === this.find(used.table)?.table);
      return known && isCurrent ? known : new IndexView(index, index.spec.bind(table, embedded));
    });
    if (views.some((view) => former.get(view.id) !== view)) index.spec.sink.expect(views.map(({ view }) => view));
    index.views = new Map(views.map((view) => [view.id, view]));
  }
}

/** What documents and row events depend on, which an added index is no part of. */
function signatureOf(table: Table | undefined): Partial<Table> | undefined {
  if (!table) return undefined;
  const { columns, key, descendingKey, engine, versioning, foreignKeys } = table;
  // The saved form has been through JSON, which drops undefined members.
  const signature = { columns, key, descendingKey, engine, versioning, foreignKeys: foreignKeys.filter(cascades) };
  return JSON.parse(JSON.stringify(signature)) as Partial<Table>;
}

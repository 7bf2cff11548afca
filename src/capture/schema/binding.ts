// What the definitions of its tables mean for one index: which views it has, and what it is owed when they change.
import { MissingTableError } from '../../documents/query/binder.js';
import { secrecyEdition } from '../../documents/secrets.js';
import { isSameName } from '../../documents/query/scope.js';
import type { LookUp } from '../../documents/table-names.js';
import type { View } from '../../documents/view.js';
import { displayName, type Table } from '../../model/table.js';
import { quoteTable } from '../../mysql/query/sql.js';
import { orderOf } from '../../mysql/query/key-order.js';
import type { AlterClause } from '../../mysql/schema/alter-clauses.js';
import { IndexView, type IndexCapture } from '../index-capture.js';
import type { TrackedTable } from './tracked-table.js';

/** The tables that one index depends on. */
export interface IndexTables {
  roots: TrackedTable[];
  /** Those of its embeds, and those that its SQL names. */
  embedded: TrackedTable[];
  /** For each root, those of the embedded tables that its documents can depend on. */
  candidates: Map<TrackedTable, TrackedTable[]>;
  /** Those from which a foreign key's action can reach the others, through any number of levels. */
  ancestors: TrackedTable[];
}

export function isUsable({ trust }: TrackedTable): boolean {
  return trust !== 'untrusted';
}

/**
 * Gives the index its views, and owes it a resync if they use the tables in another way than before. An index whose
 * definition does not fit has none, and fails once its tables are sure.
 */
export function bind(index: IndexCapture, uses: IndexTables, lookUp: LookUp): void {
  const former = index.views;
  const byRoot = new Map<Table | undefined, IndexView[]>();
  for (const view of former.values()) byRoot.set(view.boundTo[0], [...(byRoot.get(view.boundTo[0]) ?? []), view]);
  const viewsOf = (root: TrackedTable, others: TrackedTable[]): IndexView[] | undefined => {
    if (!root.table || ![root, ...others].every(isUsable)) return [];
    const tables = [root, ...others].map(({ table }) => table);
    const known = byRoot.get(root.table);
    const boundTo = known?.[0]?.boundTo;
    const isCurrent = boundTo?.length === tables.length && boundTo.every((table, at) => table === tables[at]);
    return isCurrent ? known : bindUnlessUnknown(index, tables, lookUp);
  };
  try {
    const bound = Array.from(uses.candidates, ([root, others]) => viewsOf(root, others));
    const views = bound.flatMap((some) => some ?? []);
    if (views.some((view) => former.get(view.id) !== view)) index.spec.sink.expect(views.map(({ view }) => view));
    index.views = new Map(views.map((view) => [view.id, view]));
    const isUsedAnew = ({ id, view }: IndexView): boolean =>
      (former.get(id)?.view ?? view).signature !== view.signature;
    const isUnfit = bound.includes(undefined);
    if ((isUnfit && !index.isUnfit) || views.some(isUsedAnew)) index.redefine('columns that it uses have changed');
    // An XA transaction that was prepared meanwhile has left it no effects.
    else if (index.isUnfit && !isUnfit) index.owed.redefine();
    index.isUnfit = isUnfit;
    const hasSecrets = index.state.secrecy !== secrecyEdition && views.some(({ view }) => view.leftOut.length > 0);
    if (hasSecrets) index.redefine('it may hold columns that look like secrets');
    if (hasSecrets || (bound.length > 0 && bound.every((some) => some?.length))) index.state.secrecy = secrecyEdition;
  } catch (error) {
    if (!index.isUnfit) index.redefine('its definition does not fit its tables');
    index.views = new Map();
    index.isUnfit = true;
    // The file may have been edited to fit DDL that the stream has yet to reach.
    if ([...uses.roots, ...uses.embedded].every(({ trust }) => trust === 'trusted')) index.fail(error);
  }
}

/** @returns none if a table is missing, and undefined if a column that may be needed is unknown until the next reading */
function bindUnlessUnknown(
  index: IndexCapture,
  tables: (Table | undefined)[],
  lookUp: LookUp,
): IndexView[] | undefined {
  const usesUnknown = ({ dependencies, routing }: View): boolean =>
    dependencies.some(({ table, columns, link }) =>
      table.columns.some(({ name, isUnknown }) => isUnknown && [...columns, ...link, routing].includes(name)),
    );
  try {
    const views = index.spec.bind(tables[0]!, lookUp);
    return views.some(usesUnknown) ? undefined : views.map((view) => new IndexView(index, view, tables));
  } catch (error) {
    if (error instanceof MissingTableError) return [];
    if (tables.some((table) => table?.columns.some(({ isUnknown }) => isUnknown))) return undefined;
    throw error;
  }
}

/** Whether the index has the same documents after these clauses, whatever becomes of their fields. */
export function keepsDocuments({ views, isUnfit }: IndexCapture, clauses: AlterClause[]): boolean {
  const retyped = clauses.flatMap((clause) => (clause.kind === 'change' && clause.definition ? clause.name : []));
  const isKept = ({ view: { render, routing, dependencies } }: IndexView): boolean => {
    const deciding = [routing ?? [], ...dependencies.map(({ link }) => link)].flat();
    return retyped.every((name) => render && !deciding.some((each) => isSameName(each, name)));
  };
  // An index that is waiting for a reading has no view to judge by.
  if (isUnfit && retyped.length > 0) return false;
  return !clauses.some((clause) => clause.kind === 'charset' && clause.converts) && [...views.values()].every(isKept);
}

/** @param formerly the tables whose events have been dropped or misread, each with the definition that it had */
export function noteLostEvents(
  index: IndexCapture,
  uses: IndexTables,
  formerly: Map<TrackedTable, Table | undefined>,
): void {
  const { snapshot } = index.state;
  for (const tracked of new Set([...uses.roots, ...uses.embedded].filter((used) => formerly.has(used)))) {
    const [former, { table }] = [formerly.get(tracked), tracked];
    const name = displayName(tracked.name);
    const isFurtherShard = !former && index.spec.ids !== 'single' && !uses.embedded.includes(tracked);
    if (former && !table) index.log.warn({ table: name }, 'The table is gone');
    if (!isFurtherShard) index.redefine(`${name} changed`);
    else if (table) index.owed.want([quoteTable(table)]);
    const isBeingRead = snapshot && former && snapshot.tables[0]?.replace(/#\d+$/, '') === quoteTable(former);
    if (isBeingRead && orderOf(former) !== (table && orderOf(table))) snapshot.cursor = undefined;
  }
}

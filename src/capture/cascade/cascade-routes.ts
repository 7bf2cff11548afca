/**
 * Guarantees that rows which a foreign key changes reach the index, although the server does not log them.
 *
 * From each table of a view, the foreign keys are followed to every table whose logged change can cascade into it.
 * After an update there, the children are queried by the new value. After a delete they are gone, so a probe asks the
 * index which documents held the old value, and those are read again. Where no field holds it, the index gets a resync.
 */
import type { View } from '../../documents/view.js';
import { displayName, ordinalsOf, type ForeignKey, type Table, type TableName } from '../../model/table.js';
import type { IndexView } from '../index-capture.js';
import type { Requests } from '../stream/effect.js';
import { changeTest, valuesAt, type RowHandler } from '../stream/row-effects.js';

/**
 * A way by which a change of one table, the origin, reaches a view's rows through foreign-key actions. The server
 * logs the origin's rows and none of the others.
 */
export interface CascadeRoute<V> {
  target: V;
  dependency: number;
  origin: Table;
  onDelete: boolean;
  /** The origin's columns whose update cascades. */
  onUpdateOf: string[];
  /** Whether an update leaves the reached rows holding the origin's new values, and not NULL. */
  carriesValues: boolean;
  /** The columns of the reached rows that hold the origin's values. With none, only a resync finds those rows. */
  pairs: { column: string; originColumn: string }[];
  /**
   * A view of the origin that has a document for each row. Rows that vanish from the origin by a cascade of its own
   * are found there, and then take this route as if their delete had been logged.
   */
  relay?: V;
}

type CascadeReach = Pick<CascadeRoute<unknown>, 'onDelete' | 'onUpdateOf' | 'carriesValues' | 'pairs'>;

export function cascades({ onDelete, onUpdate }: ForeignKey): boolean {
  return onDelete !== 'restrict' || onUpdate !== 'restrict';
}

export function findCascadeRoutes<V extends { view: View }>(
  views: V[],
  tableOf: (name: TableName) => Table | undefined,
): CascadeRoute<V>[] {
  const routes: CascadeRoute<V>[] = [];
  const relays = views.filter(({ view }) => !view.isFiltered);

  for (const target of views) {
    target.view.dependencies.forEach((reached, dependency) => {
      const visited = new Set<string>();

      const followKeys = (foreignKey: ForeignKey, reach: CascadeReach): void => {
        const origin = tableOf(foreignKey.parent);
        const signature = JSON.stringify([foreignKey.parent, reach]);
        if (!origin || visited.has(signature) || (!reach.onDelete && reach.onUpdateOf.length === 0)) return;
        visited.add(signature);
        const route: CascadeRoute<V> = { target, dependency, origin, ...reach };
        routes.push(route);

        const relay = relays.find(
          ({ view }) =>
            view.table === origin && reach.pairs.every(({ originColumn }) => view.id.includes(originColumn)),
        );
        for (const next of origin.foreignKeys) {
          const beyond = reachThrough(next, reach, true);
          const losesValues = beyond.pairs.length < reach.pairs.length;
          if (relay && losesValues && reach.onDelete && next.onDelete === 'cascade') {
            route.relay = relay;
            followKeys(next, reachThrough(next, reach, false));
          } else followKeys(next, beyond);
        }
      };

      for (const foreignKey of reached.table.foreignKeys.filter((key) => !reached.isJoinedBy(key))) {
        const pairs = foreignKey.columns.map((column) => ({ column, originColumn: column }));
        const onUpdateOf = [...reached.columns, ...reached.link];
        followKeys(
          foreignKey,
          reachThrough(foreignKey, { onDelete: true, onUpdateOf, carriesValues: true, pairs }, true),
        );
      }
    });
  }
  return routes;
}

/** Given which changes of a table matter, says which changes of a parent bring them about. */
function reachThrough(key: ForeignKey, reach: CascadeReach, withDeletes: boolean): CascadeReach {
  const changesWhatMatters = key.columns.some((column) => reach.onUpdateOf.includes(column));
  const deletes = withDeletes && reach.onDelete && key.onDelete === 'cascade';
  return {
    onDelete: deletes || (changesWhatMatters && key.onDelete === 'set null'),
    onUpdateOf: changesWhatMatters && key.onUpdate !== 'restrict' ? key.parentColumns : [],
    carriesValues: reach.carriesValues && key.onUpdate === 'cascade',
    pairs: reach.pairs.flatMap(({ column, originColumn }) => {
      const parentColumn = key.parentColumns[key.columns.indexOf(originColumn)];
      return parentColumn === undefined ? [] : [{ column, originColumn: parentColumn }];
    }),
  };
}

/** The pairs whose column a document shows, with its field. */
export function heldPairs({
  target,
  dependency,
  pairs,
}: CascadeRoute<{ view: View }>): { column: string; originColumn: string; path: string }[] {
  return pairs.flatMap((pair) => {
    const path = target.view.dependencies[dependency]?.fieldOf(pair.column);
    return path === undefined ? [] : [{ ...pair, path }];
  });
}

/**
 * Whether the rows that an update has reached may not lead back to their old documents: they hold NULL, their
 * documents have other ids now, or a cascaded delete has taken them since.
 */
export function losesTrackOnUpdate(route: CascadeRoute<{ view: View }>): boolean {
  const { target, dependency, pairs, carriesValues, onDelete } = route;
  const { id, routing, dependencies } = target.view;
  const identifying = dependency === 0 ? [...id, routing] : (dependencies[dependency]?.link ?? []);
  return !carriesValues || onDelete || pairs.some(({ column }) => identifying.includes(column));
}

/** Asks for the documents that held rows which pointed at an origin's row. */
export function probe(
  route: CascadeRoute<IndexView>,
  valuesOf: (originColumns: string[]) => string[] | null | undefined,
  requests: Requests,
): void {
  const { target, dependency } = route;
  const held = heldPairs(route);
  const values = valuesOf(held.map(({ originColumn }) => originColumn));
  if (values === null) return;
  if (values === undefined || held.length === 0) return giveUp(route, requests);
  const columns = held.map(({ column }) => column);
  requests.add({ kind: 'probe', feed: target.index.name, view: target.id, dependency, columns, values: [values] });
}

export function giveUp({ target, origin }: CascadeRoute<IndexView>, requests: Requests): void {
  const reason = `a change of ${displayName(origin)} may have cascaded to rows that cannot be traced`;
  requests.add({ kind: 'resync', feed: target.index.name, reason });
}

export function cascadeHandler(route: CascadeRoute<IndexView>): RowHandler {
  const { target, dependency, origin, pairs } = route;
  const triggers = ordinalsOf(origin, route.onUpdateOf);
  const carried = ordinalsOf(
    origin,
    pairs.map(({ originColumn }) => originColumn),
  );
  const columns = pairs.map(({ column }) => column);
  const updateCascades = changeTest(origin, triggers, 'text');
  const needsProbe = losesTrackOnUpdate(route);

  return {
    selection: { json: [], text: [...triggers, ...carried].filter((ordinal) => ordinal >= 0) },
    onRow(before, after, requests) {
      if (!before || !(after ? updateCascades(before, after) : route.onDelete)) return;
      const values = after && valuesAt(after, carried);
      if (!values || needsProbe) probe(route, (names) => valuesAt(before, ordinalsOf(origin, names)), requests);
      if (!after || !route.carriesValues || values === null) return;
      if (values === undefined || values.length === 0) return giveUp(route, requests);
      requests.add({ kind: 'rows', feed: target.index.name, view: target.id, dependency, columns, values: [values] });
    },
  };
}

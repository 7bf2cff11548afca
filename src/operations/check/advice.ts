import { findCascadeRoutes, heldPairs, losesTrackOnUpdate } from '../../capture/cascade/cascade-routes.js';
import type { IndexConfig } from '../../config/index-config.js';
import type { TableView } from '../../documents/table-view.js';
import { holderQuery } from '../../elasticsearch/holder-query.js';
import type { Properties } from '../../elasticsearch/mappings.js';
import { displayName, type Table, type TableName } from '../../model/table.js';
import type { Server } from '../../mysql/connection/server.js';
import { columnNamed } from '../../mysql/query/sql.js';
import type { Advice } from '../../support/errors.js';

export interface BoundView {
  index: IndexConfig;
  view: TableView;
  /** The mapping that the index has or will have. */
  properties: Properties;
}

export function serverAdvice({ variables, hasGtids }: Server): Advice[] {
  const image = variables.get('binlog_row_image') ?? 'FULL';
  const advice: Advice[] = [];
  if (!image.startsWith('FULL')) {
    advice.push({
      problem: `binlog_row_image is ${image}, so changed rows have to be read again by query.`,
      fix: "For full speed, run: SET GLOBAL binlog_row_image = 'FULL';",
    });
  }
  if (!hasGtids) {
    advice.push({
      problem: 'GTIDs are off, so a failover costs a resync, and every query first waits source.commitDelayMs.',
      fix: "Set gtid_mode=ON and enforce_gtid_consistency=ON in the server's configuration.",
    });
  }
  return advice;
}

/** The foreign-key actions that are followed by a resync, and not row by row. */
export function cascadeAdvice(views: BoundView[], tableOf: (name: TableName) => Table | undefined): Advice[] {
  return findCascadeRoutes(views, tableOf).flatMap((route) => {
    const { target, dependency, origin, pairs, onDelete, onUpdateOf } = route;
    const { table } = target.view.dependencies[dependency] ?? target.view.dependencies[0];
    const fields = heldPairs(route).map(({ column, path }) => ({ path, column: columnNamed(table, column) }));
    const canProbe = fields.length > 0 && holderQuery(target.properties, fields, []) !== undefined;
    const changes = [
      onDelete && !canProbe && 'delete from',
      onUpdateOf.length > 0 && (pairs.length === 0 || (losesTrackOnUpdate(route) && !canProbe)) && 'key change in',
    ].filter((change) => change !== false);
    if (changes.length === 0) return [];
    return {
      problem: `A ${changes.join(' or ')} ${displayName(origin)} cascades to ${displayName(table)} unlogged, and costs a resync of ${target.index.name}.`,
      fix:
        pairs.length > 0
          ? `To follow it row by row, keep ${pairs.map(({ column }) => columnToKeep(target.view, dependency, column)).join(', ')} in the documents, as a number or a keyword.`
          : 'To follow it row by row, sync the tables in between too, with their foreign keys in their documents.',
    };
  });
}

/** No column of a link table can be in a document, so the embedded table's column that equals it stands for it. */
function columnToKeep({ dependencies }: TableView, dependency: number, column: string): string {
  const reached = dependencies[dependency] ?? dependencies[0];
  const join = dependencies.find(({ outer }) => outer?.use === reached && outer.isLinkTable)?.outer?.join;
  const inner = join?.innerColumns[join.outerColumns.indexOf(column)];
  return join && inner !== undefined ? `${join.inner.name}.${inner}` : `${reached.table.name}.${column}`;
}

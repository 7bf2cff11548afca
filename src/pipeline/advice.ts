import { findCascadeRoutes, heldPairs, losesTrackOnUpdate } from '../capture/cascade-routes.js';
import type { Embed } from '../documents/embed.js';
import type { TableView } from '../documents/table-view.js';
import { holderQuery } from '../indexer/holder-query.js';
import type { Server } from '../mysql/server.js';
import type { Session } from '../mysql/session.js';
import { columnNamed, quoteName, quoteTable } from '../mysql/sql.js';
import { displayName, type Table, type TableName } from '../mysql/table.js';
import type { Properties } from '../search/mappings.js';
import type { IndexConfig } from './file/index-config.js';

/** Something that works, at a cost that its owner should know of. */
export interface Advice {
  problem: string;
  fix: string;
}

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

/** The columns of each of a table's indexes, in order. */
async function indexesOf(session: Session, table: Table): Promise<{ columns: string[]; isUnique: boolean }[]> {
  const indexes = new Map<string | null | undefined, { columns: string[]; isUnique: boolean }>();
  for (const row of await session.query(`SHOW INDEX FROM ${quoteTable(table)}`)) {
    if (row.Index_type === 'FULLTEXT') continue;
    const index = indexes.get(row.Key_name) ?? { columns: [], isUnique: row.Non_unique === '0' };
    indexes.set(row.Key_name, index);
    index.columns.push(row.Column_name ?? '');
  }
  return [...indexes.values()];
}

export async function keyAdvice(session: Session, { index, view }: Omit<BoundView, 'properties'>): Promise<Advice[]> {
  const advice: Advice[] = [];
  const lookups: [Table, string[]][] = [[view.table, view.id]];
  const collect = (embeds: Embed[]): void => {
    for (const embed of embeds) {
      for (const join of [embed.through, embed.join]) {
        if (join) lookups.push([join.inner, join.innerColumns], [join.outer, join.outerColumns]);
      }
      collect(embed.embeds);
    }
  };
  collect(view.embeds);

  const own = await indexesOf(session, view.table);
  if (!own.some(({ columns, isUnique }) => isUnique && columns.every((column) => view.id.includes(column)))) {
    advice.push({
      problem: `No unique key of ${displayName(view.table)} backs the id of ${index.name}, and rows with one id would share a document.`,
      fix: `ALTER TABLE ${quoteTable(view.table)} ADD UNIQUE (${view.id.map(quoteName).join(', ')});`,
    });
    lookups.shift();
  }
  for (const [table, columns] of lookups) {
    const indexes = table === view.table ? own : await indexesOf(session, table);
    if (indexes.some((each) => columns.includes(each.columns[0] ?? ''))) continue;
    const name = quoteName([table.name, ...columns].join('_').slice(0, 64));
    const parts = columns.map(
      (column) => quoteName(column) + (columnNamed(table, column).kind === 'text' ? '(191)' : ''),
    );
    advice.push({
      problem: `No index of ${displayName(table)} begins with ${columns.join(' or ')}, so each change to a document of ${index.name} scans the table.`,
      fix: `CREATE INDEX ${name} ON ${quoteTable(table)} (${parts.join(', ')});`,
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
          ? `To follow it row by row, keep ${pairs.map(({ column }) => column).join(', ')} in the documents, as a number or a keyword.`
          : 'To follow it row by row, sync the tables in between too, with their foreign keys in their documents.',
    };
  });
}

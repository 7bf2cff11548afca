import type { Table } from '../model/table.js';
import { matchAny } from '../mysql/query/sql.js';
import type { DocumentDefinition } from './definition.js';
import { outerColumnsOf, type Embed } from './embed.js';
import { columnsIn } from './expressions.js';
import type { Join } from './join.js';
import type { Shape } from './shape.js';
import type { Dependency, RootDependency } from './view.js';

/** One use of a table in a tree of embeds. */
export interface Use extends Dependency {
  /** The use that is one step nearer to the root, the join from there, and whether that use is a `through`. */
  outer?: { use: Use; join: Join; isLinkTable: boolean };
}

export type Uses = [RootDependency & Use, ...Use[]];
type FieldOf = Dependency['fieldOf'];

/** A table's key always counts as used: pages go by it, and a row that moves in that order could be passed over. */
export function dependenciesOf(shape: Shape, embeds: Embed[], id: string[], definition: DocumentDefinition): Uses {
  const { table } = shape;
  const path = definition.isReshaped ? undefined : '';
  const root: Uses[0] = {
    table,
    columns: [...new Set([...shape.used, ...outerColumnsOf(embeds), ...table.key])],
    link: id,
    holding: (columns, values) => matchAny(table, columns, values),
    fieldOf: unlessRevealing(table, columnsIn(definition.where, table), fieldsOf(shape, path)),
    isJoinedBy: () => false,
  };
  return [root, ...embeds.flatMap((embed) => usesBelow(root, embed, path))];
}

/** @param outerPath where the outer row's fields are in a document, with its dot; undefined where no search reaches */
function usesBelow(outer: Use, embed: Embed, outerPath: string | undefined): Use[] {
  const { shape, join, through, embeds, ordering, definition } = embed;
  const path = outerPath === undefined || definition.nested ? undefined : `${outerPath}${definition.field}.`;
  const fieldOf = fieldsOf(shape, path);
  // The order of a `one` chooses its row, as a filter does.
  const use = (from: Use, by: Join, columns: string[], order: string[], fields: FieldOf): Use => {
    const table = by.inner;
    const filtering = columnsIn(by.definition.where, table);
    return {
      table,
      columns: [...new Set([...columns, ...order, ...filtering, ...table.key])],
      link: by.innerColumns,
      fieldOf: unlessRevealing(table, definition.isMany ? filtering : [...filtering, ...order], fields),
      isJoinedBy: (foreignKey) => by.isKey(foreignKey),
      outer: { use: from, join: by, isLinkTable: from !== outer },
    };
  };

  const link = through && use(outer, through, join.outerColumns, ordering.link, fieldAcross(join, fieldOf));
  const own = use(link ?? outer, join, [...shape.used, ...outerColumnsOf(embeds)], ordering.own, fieldOf);
  return [...(link ? [link] : []), own, ...embeds.flatMap((inner) => usesBelow(own, inner, path))];
}

function fieldsOf(shape: Shape, path: string | undefined): FieldOf {
  return (column) => {
    const field = shape.fields.find((each) => each.column.name === column && !each.conversion);
    if (path === undefined || !field) return undefined;
    return shape.value === undefined ? path + field.name : path.slice(0, -1);
  };
}

/** The field of an outer column, found through the inner column that equals it. */
function fieldAcross(join: Join, innerFieldOf: FieldOf): FieldOf {
  return (column) => {
    const inner = join.innerColumns[join.outerColumns.indexOf(column)];
    return inner === undefined ? undefined : innerFieldOf(inner);
  };
}

/**
 * SET NULL can bring a row into the index, which cannot then be asked for it.
 * @param choosing the columns that decide whether a row is shown
 */
function unlessRevealing(table: Table, choosing: string[], fieldOf: FieldOf): FieldOf {
  const revealing = table.foreignKeys
    .filter(({ onDelete, onUpdate }) => onDelete === 'set null' || onUpdate === 'set null')
    .flatMap(({ columns }) => (columns.some((column) => choosing.includes(column)) ? columns : []));
  return (column) => (revealing.includes(column) ? undefined : fieldOf(column));
}

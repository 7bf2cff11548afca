import { matchAny } from '../mysql/sql.js';
import type { Dependency } from '../mysql/view.js';
import { outerColumnsOf, type Embed } from './embed.js';
import { columnsIn } from './expressions.js';
import type { Join } from './join.js';
import type { Shape } from './shape.js';

/** Turns a condition on one table of the tree into a condition on the root. */
type Lift = (condition: string) => string;
type FieldOf = Dependency['fieldOf'];

/** Every use of a table in a tree of embeds, the root's first. */
export function dependenciesOf(
  shape: Shape,
  embeds: Embed[],
  id: string[],
  showsFields: boolean,
): [Dependency, ...Dependency[]] {
  const { table } = shape;
  const path = showsFields ? '' : undefined;
  const root: Dependency = {
    table,
    columns: [...new Set([...shape.used, ...outerColumnsOf(embeds)])],
    link: id,
    holding: (columns, values) => matchAny(table, columns, values),
    fieldOf: fieldsOf(shape, path),
    isJoinedBy: () => false,
  };
  return [root, ...embeds.flatMap((embed) => dependenciesBelow(embed, (condition) => condition, path))];
}

/** @param outerPath where the outer row's fields are in a document, with its dot; undefined where no search reaches */
function dependenciesBelow(embed: Embed, liftOuter: Lift, outerPath: string | undefined): Dependency[] {
  const { shape, join, through, embeds, ordering } = embed;
  const path = pathOf(embed, outerPath);
  const fieldOf = fieldsOf(shape, path);
  const liftJoined = through ? liftAcross(through, liftOuter) : liftOuter;

  const own = joined(join, liftJoined, [...shape.used, ...ordering.own, ...outerColumnsOf(embeds)], fieldOf);
  const below = embeds.flatMap((inner) => dependenciesBelow(inner, liftAcross(join, liftJoined), path));
  if (!through) return [own, ...below];

  const linkColumns = [...join.outerColumns, ...ordering.link, ...columnsIn(through.definition.where, through.inner)];
  return [joined(through, liftOuter, linkColumns, fieldAcross(join, fieldOf)), own, ...below];
}

function joined(join: Join, liftOuter: Lift, columns: string[], fieldOf: FieldOf): Dependency {
  const link = join.innerColumns;
  return {
    table: join.inner,
    columns: [...new Set(columns)],
    link,
    holding: (names, values) => {
      const isLink = names.length === link.length && names.every((name, at) => name === link[at]);
      return liftOuter(isLink ? join.outerOfValues(values) : join.outerOf(matchAny(join.inner, names, values)));
    },
    fieldOf,
    isJoinedBy: (foreignKey) => join.isKey(foreignKey),
  };
}

function liftAcross(join: Join, liftOuter: Lift): Lift {
  return (condition) => liftOuter(join.outerOf(`${condition} AND ${join.filter}`));
}

function pathOf({ definition }: Embed, outerPath: string | undefined): string | undefined {
  return outerPath === undefined || definition.nested ? undefined : `${outerPath}${definition.field}.`;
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

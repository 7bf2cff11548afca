/**
 * Keeps left-out columns out where the state's history of columns cannot: the state is lost, or the file names the
 * table by a new name. The index then tells what is known. Its metadata lists the columns that were left out, and its
 * mapping has every field that it was ever given.
 */
import type { ColumnHistory } from '../documents/column-history.js';
import { findColumn } from '../documents/columns.js';
import { shapesByPath } from '../documents/embed.js';
import type { Shape } from '../documents/shape.js';
import type { TableView } from '../documents/table-view.js';
import type { FieldMapping } from '../elasticsearch/generated-mapping.js';
import type { FoundIndex, LeftOutRecord } from '../elasticsearch/indexes.js';
import type { Column, Table } from '../model/table.js';

interface Doubt {
  table: Table;
  name: string;
  formerNames: string[];
}

export function recallLeftOut(
  history: ColumnHistory,
  views: TableView[],
  { metadata, properties }: FoundIndex,
  isStateLost: boolean,
): void {
  // Of a table that it has followed, the history tells a new column from a renamed one.
  const isUntraced = ({ table }: Doubt): boolean => isStateLost || !history.isFollowed(table);
  const doubts = views
    .flatMap((view) => shapesByPath(view))
    .flatMap(([path, shape]) => {
      const records = metadata?.leftOut?.filter((record) => record.path === path) ?? [];
      const object = path === '' ? { properties } : fieldAt({ properties }, path);
      // A column that the mapping lacks is either new or was left out, and nothing tells which.
      const gone = records.filter(({ column }) => !findColumn(shape.table, column)).flatMap(namesIn);
      const suspected = isStateLost ? [...shape.definition.exclude, ...gone] : mayBeRenamed(shape, object) ? gone : [];
      return [
        ...records.flatMap(({ column, formerNames }) => doubtsOn(shape, findColumn(shape.table, column), formerNames)),
        ...unmappedColumns(shape, object)
          .flatMap((column) => doubtsOn(shape, column, suspected))
          .filter(isUntraced),
      ];
    });
  if (doubts.length === 0) return;
  const tables = new Set([...views.flatMap(({ dependencies }) => dependencies), ...doubts].map(({ table }) => table));
  history.introduce([...tables], [views.map(({ table }) => table)]);
  for (const { table, name, formerNames } of doubts) history.noteDoubt(table, name, formerNames);
}

function namesIn({ column, formerNames }: LeftOutRecord): string[] {
  return [column, ...formerNames];
}

function doubtsOn({ screen }: Shape, column: Column | undefined, formerNames: string[]): Doubt[] {
  const origins = column && formerNames.length > 0 ? screen.provenanceOf(column).origins : [];
  return origins.map((origin) => ({ ...origin, formerNames }));
}

/** Without those that a query spells out. */
function unmappedColumns({ fields, table, screen }: Shape, object: FieldMapping | undefined): Column[] {
  if (!object?.properties) return [];
  return fields
    .filter(({ name, column }) => findColumn(table, column.name) && !fieldAt(object, name))
    .map(({ column }) => column)
    .filter((column) => !screen.provenanceOf(column).isSelected);
}

/** A table that gives every mapped field is taken for the former one under a new name. */
function mayBeRenamed({ fields, table, definition }: Shape, object: FieldMapping | undefined): boolean {
  const names = [
    ...[...fields, ...table.columns].map(({ name }) => name),
    ...definition.embed.map(({ field }) => field),
  ];
  return Object.keys(object?.properties ?? {}).every((mapped) => names.some((name) => name.split('.')[0] === mapped));
}

function fieldAt(object: FieldMapping, path: string): FieldMapping | undefined {
  const inside = (outer: FieldMapping | undefined, name: string): FieldMapping | undefined => outer?.properties?.[name];
  return inside(object, path) ?? path.split('.').reduce(inside, object);
}

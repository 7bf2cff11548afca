import type { ColumnHistory } from '../documents/column-history.js';
import type { Embed } from '../documents/embed.js';
import type { Shape } from '../documents/shape.js';
import type { TableView } from '../documents/table-view.js';
import type { FieldMapping } from '../elasticsearch/generated-mapping.js';

/**
 * For an index whose state is lost, and with it the history of its columns. Its mapping has every field that it was
 * ever given. A column that the mapping lacks is either new or was left out, and nothing tells which, so it is taken
 * for one of the excluded columns beside it.
 */
export function doubtUnmappedColumns(history: ColumnHistory, views: TableView[], mapping: FieldMapping): void {
  const tables = views.flatMap(({ dependencies }) => dependencies.map(({ table }) => table));
  const merged = [views.map(({ table }) => table)];
  history.noteRead(
    [...new Set(tables)].filter((table) => !history.knows(table)),
    merged,
  );

  const visit = ({ shape, embeds }: { shape: Shape; embeds: Embed[] }, object: FieldMapping | undefined): void => {
    if (!object?.properties) return;
    const { exclude } = shape.definition;
    const unmapped = shape.fields.filter(
      ({ name, column }) => shape.table.columns.some((each) => each.name === column.name) && !fieldAt(object, name),
    );
    for (const { column } of exclude.length > 0 ? unmapped : []) {
      const { origins, isSelected } = shape.screen.provenanceOf(column);
      for (const { table, name } of isSelected ? [] : origins) history.noteDoubt(table, name, exclude);
    }
    for (const embed of embeds) visit(embed, fieldAt(object, embed.definition.field));
  };
  for (const view of views) visit(view, mapping);
}

function fieldAt(object: FieldMapping, path: string): FieldMapping | undefined {
  const inside = (outer: FieldMapping | undefined, name: string): FieldMapping | undefined => outer?.properties?.[name];
  return inside(object, path) ?? path.split('.').reduce(inside, object);
}

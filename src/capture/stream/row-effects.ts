import type { DocumentKey } from '../../model/id.js';
import { displayName, ordinalsOf, type Selection, type Table } from '../../model/table.js';
import type { Row } from '../../mysql/values/row.js';
import type { IndexView } from '../index-capture.js';
import type { EffectList } from './effect-list.js';

/** Turns one table's row changes into the effects that they have on one index. */
export interface RowHandler {
  selection: Selection;
  onRow(before: Row | undefined, after: Row | undefined, effects: EffectList): void;
}

/**
 * The values of some columns: undefined where the image lacks one, and null where one is NULL and so matches nothing.
 */
export function valuesAt(row: Row, ordinals: number[]): string[] | null | undefined {
  const values = ordinals.map((ordinal) => row.text[ordinal]);
  if (values.includes(null)) return null;
  return values.includes(undefined) ? undefined : (values as string[]);
}

/**
 * Whether an update may have changed one of these columns. A partial image leaves out the columns that were not
 * assigned, so an absent column is unchanged. The exception is a column that can be absent although it changed: a
 * virtual one, JSON that was updated in part, or an ENUM with a label that cannot be read.
 */
export function changeTest(
  table: Table,
  ordinals: number[],
  form: keyof Selection,
): (before: Row, after: Row) => boolean {
  const isOpaque = ordinals.map((ordinal) => {
    const column = table.columns[ordinal];
    return !column || column.virtual === true || column.kind === 'json' || column.labels?.includes(null) === true;
  });
  return (before, after) => {
    for (let at = 0; at < ordinals.length; at++) {
      const ordinal = ordinals[at]!;
      const differs = form === 'json' ? after.differsFrom(before, ordinal) : textDiffers(before, after, ordinal);
      if (differs ?? isOpaque[at]) return true;
    }
    return false;
  };
}

function textDiffers(before: Row, after: Row, ordinal: number): boolean | undefined {
  return after.text[ordinal] === undefined ? undefined : after.text[ordinal] !== before.text[ordinal];
}

function sameKey(a: DocumentKey, b: DocumentKey): boolean {
  return a.routing === b.routing && a.key.every((part, at) => part === b.key[at]);
}

function lacking(indexView: IndexView, table: Table, effects: EffectList): void {
  const reason = `a row event of ${displayName(table)} lacks the columns that lead to its documents`;
  effects.add({ kind: 'resync', feed: indexView.index.name, reason });
}

/** Asks for the documents that hold a row which is still there, by whichever image has its table's key. */
function rereadByRowKey(
  indexView: IndexView,
  dependency: number,
  table: Table,
  rows: (Row | undefined)[],
  effects: EffectList,
): void {
  const values = ordinalsOf(table, table.key).map((ordinal) => rows[0]?.text[ordinal] ?? rows[1]?.text[ordinal]);
  if (values.length === 0 || !values.every((value) => typeof value === 'string'))
    return lacking(indexView, table, effects);
  effects.add({
    kind: 'rows',
    feed: indexView.index.name,
    view: indexView.id,
    dependency,
    columns: table.key,
    values: [values],
  });
}

/** For the table whose rows are the documents. */
export function rootHandler(indexView: IndexView): RowHandler {
  const { view, index, keyOrdinals } = indexView;
  const { table, render } = view;
  const used = ordinalsOf(table, view.dependencies[0].columns);
  const changesDocument = changeTest(table, used, render ? 'json' : 'text');
  const keyTexts = [...keyOrdinals, ...ordinalsOf(table, table.key)];
  const changesKey = changeTest(table, keyOrdinals, 'text');

  const { subject } = indexView;
  const { showsBefore } = index.spec;

  const reread = (key: DocumentKey, effects: EffectList): void =>
    effects.add({ kind: 'document', feed: index.name, view: indexView.id, ...key });

  const write = (key: DocumentKey, before: Row | undefined, after: Row, effects: EffectList): void => {
    const op = before ? 'update' : 'insert';
    if (!render || !effects.addChange(subject, op, key, render, showsBefore ? before : undefined, after))
      reread(key, effects);
  };

  const remove = (key: DocumentKey, before: Row, effects: EffectList): void => {
    // Where tables share their ids, the row may have moved to another of them.
    if (!render || index.spec.ids === 'shared') return reread(key, effects);
    effects.addChange(subject, 'delete', key, render, showsBefore ? before : undefined);
  };

  return {
    selection: render ? { json: used, text: keyTexts } : { json: [], text: [...used, ...keyTexts] },
    onRow(before, after, effects) {
      const moves = !before || !after || changesKey(before, after);
      if (!moves && !changesDocument(before, after)) return;
      const oldKey = before && indexView.keyOf(before);
      if (!moves) {
        return oldKey
          ? write(oldKey, before, after, effects)
          : rereadByRowKey(indexView, 0, table, [after, before], effects);
      }

      const newKey = after && indexView.keyOf(after);
      if (before && !oldKey) return lacking(indexView, table, effects);
      if (before && oldKey && after && !newKey) reread(oldKey, effects);
      else if (before && oldKey && !(newKey && sameKey(oldKey, newKey))) remove(oldKey, before, effects);
      if (after && newKey) write(newKey, undefined, after, effects);
      else if (after) rereadByRowKey(indexView, 0, table, [after, before], effects);
    },
  };
}

/** For a table that documents embed. Both the documents that held the row and those that hold it now are read again. */
export function embedHandler(indexView: IndexView, dependency: number): RowHandler {
  const { table, columns, link } = indexView.view.dependencies[dependency] ?? indexView.view.dependencies[0];
  const used = ordinalsOf(table, columns);
  const linkOrdinals = ordinalsOf(table, link);
  const changesDocument = changeTest(table, used, 'text');
  const changesLink = changeTest(table, linkOrdinals, 'text');

  /** @returns whether the image has the link */
  const follow = (row: Row, effects: EffectList): boolean => {
    const values = valuesAt(row, linkOrdinals);
    if (values) {
      effects.add({
        kind: 'rows',
        feed: indexView.index.name,
        view: indexView.id,
        dependency,
        columns: link,
        values: [values],
      });
    }
    return values !== undefined;
  };

  return {
    selection: { json: [], text: [...used, ...linkOrdinals, ...ordinalsOf(table, table.key)] },
    onRow(before, after, effects) {
      const moves = !before || !after || changesLink(before, after);
      if (!moves && !changesDocument(before, after)) return;
      if (before && moves && !follow(before, effects)) return lacking(indexView, table, effects);
      if (after && !follow(after, effects)) rereadByRowKey(indexView, dependency, table, [after, before], effects);
    },
  };
}

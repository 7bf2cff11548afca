import type { Row } from '../../mysql/values/row.js';
import { displayName, type Selection, type Table } from '../../model/table.js';
import { placesOf } from '../../documents/view.js';
import type { EffectList } from './effect-list.js';
import type { DocumentKey } from '../capture-spec.js';
import type { FeedView } from '../index-capture.js';

/** Turns one table's row changes into the effects that they have on one feed. */
export interface Tap {
  selection: Selection;
  onRow(before: Row | undefined, after: Row | undefined, effects: EffectList): void;
}

/** The values of some columns: undefined where the image lacks one, and null where one is NULL and so matches nothing. */
export function valuesAt(row: Row, places: number[]): string[] | null | undefined {
  const values = places.map((place) => row.text[place]);
  if (values.includes(null)) return null;
  return values.includes(undefined) ? undefined : (values as string[]);
}

/**
 * Whether an update may have changed one of these columns. A partial image leaves out the columns that were not
 * assigned. It says as little of one that the binlog can never spell, and that one may have changed.
 */
export function changeTest(
  table: Table,
  places: number[],
  form: keyof Selection,
): (before: Row, after: Row) => boolean {
  const isOpaque = places.map((place) => {
    const column = table.columns[place];
    return !column || column.virtual === true || column.kind === 'json' || column.labels?.includes(null) === true;
  });
  return (before, after) => {
    for (let at = 0; at < places.length; at++) {
      const place = places[at]!;
      const differs = form === 'json' ? after.differsFrom(before, place) : textDiffers(before, after, place);
      if (differs ?? isOpaque[at]) return true;
    }
    return false;
  };
}

function textDiffers(before: Row, after: Row, place: number): boolean | undefined {
  return after.text[place] === undefined ? undefined : after.text[place] !== before.text[place];
}

function sameKey(a: DocumentKey, b: DocumentKey): boolean {
  return a.routing === b.routing && a.key.every((part, at) => part === b.key[at]);
}

function lacking(feedView: FeedView, table: Table, effects: EffectList): void {
  const reason = `a row event of ${displayName(table)} lacks the columns that lead to its documents`;
  effects.add({ kind: 'resync', feed: feedView.feed.name, reason });
}

/** Asks for the documents that hold a row which is still there, by whichever image has its table's key. */
function rereadByRowKey(
  feedView: FeedView,
  dependency: number,
  table: Table,
  rows: (Row | undefined)[],
  effects: EffectList,
): void {
  const values = placesOf(table, table.key).map((place) => rows[0]?.text[place] ?? rows[1]?.text[place]);
  if (values.length === 0 || !values.every((value) => typeof value === 'string'))
    return lacking(feedView, table, effects);
  effects.add({
    kind: 'rows',
    feed: feedView.feed.name,
    view: feedView.id,
    dependency,
    columns: table.key,
    values: [values],
  });
}

/** For the table whose rows are the documents. */
export function rootTap(feedView: FeedView): Tap {
  const { view, feed, keyPlaces } = feedView;
  const { table, render } = view;
  const used = placesOf(table, view.dependencies[0].columns);
  const changesDocument = changeTest(table, used, render ? 'json' : 'text');
  const keyTexts = [...keyPlaces, ...placesOf(table, table.key)];
  const changesKey = changeTest(table, keyPlaces, 'text');

  const { subject } = feedView;
  const { showsBefore } = feed.spec;

  const reread = (key: DocumentKey, effects: EffectList): void =>
    effects.add({ kind: 'document', feed: feed.name, view: feedView.id, ...key });

  const write = (key: DocumentKey, before: Row | undefined, after: Row, effects: EffectList): void => {
    const op = before ? 'update' : 'insert';
    if (!render || !effects.addChange(subject, op, key, render, showsBefore ? before : undefined, after))
      reread(key, effects);
  };

  const remove = (key: DocumentKey, before: Row, effects: EffectList): void => {
    // Where tables share their ids, the row may have moved to another of them.
    if (!render || feed.spec.ids === 'shared') return reread(key, effects);
    effects.addChange(subject, 'delete', key, render, showsBefore ? before : undefined);
  };

  return {
    selection: render ? { json: used, text: keyTexts } : { json: [], text: [...used, ...keyTexts] },
    onRow(before, after, effects) {
      const moves = !before || !after || changesKey(before, after);
      if (!moves && !changesDocument(before, after)) return;
      const oldKey = before && feedView.keyOf(before);
      if (!moves) {
        return oldKey
          ? write(oldKey, before, after, effects)
          : rereadByRowKey(feedView, 0, table, [after, before], effects);
      }

      const newKey = after && feedView.keyOf(after);
      if (before && !oldKey) return lacking(feedView, table, effects);
      if (before && oldKey && after && !newKey) reread(oldKey, effects);
      else if (before && oldKey && !(newKey && sameKey(oldKey, newKey))) remove(oldKey, before, effects);
      if (after && newKey) write(newKey, undefined, after, effects);
      else if (after) rereadByRowKey(feedView, 0, table, [after, before], effects);
    },
  };
}

/** For a table that documents embed. Both the documents that held the row and those that hold it now are read again. */
export function embedTap(feedView: FeedView, dependency: number): Tap {
  const { table, columns, link } = feedView.view.dependencies[dependency] ?? feedView.view.dependencies[0];
  const used = placesOf(table, columns);
  const linkPlaces = placesOf(table, link);
  const changesDocument = changeTest(table, used, 'text');
  const changesLink = changeTest(table, linkPlaces, 'text');

  /** @returns whether the image has the link */
  const follow = (row: Row, effects: EffectList): boolean => {
    const values = valuesAt(row, linkPlaces);
    if (values) {
      effects.add({
        kind: 'rows',
        feed: feedView.feed.name,
        view: feedView.id,
        dependency,
        columns: link,
        values: [values],
      });
    }
    return values !== undefined;
  };

  return {
    selection: { json: [], text: [...used, ...linkPlaces, ...placesOf(table, table.key)] },
    onRow(before, after, effects) {
      const moves = !before || !after || changesLink(before, after);
      if (!moves && !changesDocument(before, after)) return;
      if (before && moves && !follow(before, effects)) return lacking(feedView, table, effects);
      if (after && !follow(after, effects)) rereadByRowKey(feedView, dependency, table, [after, before], effects);
    },
  };
}

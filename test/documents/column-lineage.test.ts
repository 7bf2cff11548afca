import { expect, test } from 'vitest';
import { afterUnknownChange } from '../../src/documents/column-lineage.js';

/** A column is a name, with `:kind` or `:kind(size)` unless it is an integer. */
const layout = (text: string) =>
  text.split(' ').map((column) => {
    const [name = '', type = 'int'] = column.split(':');
    return { name, type, kind: type.replace(/\(.*/, '') };
  });

test.each([
  ['is renamed', 'id salary note', 'id pay note', ['pay']],
  ['is renamed, retyped and moved', 'id salary note', 'id note pay:text', ['pay']],
  ['is renamed, and its name is added last', 'id salary note', 'id pay note salary', ['pay']],
  ['is last, and its name is added behind it', 'id note salary', 'id note pay salary:text', ['pay']],
  ['changes names with its neighbour', 'id note salary', 'id salary note', ['note']],
  ['changes names and not places', 'id note:text salary', 'id note salary:text', ['note']],
  ['takes the name of a dropped column', 'id note:text salary', 'id note', ['note']],
  ['takes the name of a renamed column', 'id note salary', 'id memo note', ['memo', 'note']],
  ['is dropped', 'id note salary', 'id note', []],
  ['is dropped while another is widened', 'id note:char(5) salary:char(7)', 'id note:char(9)', []],
  ['gets a new column behind it', 'id salary', 'id salary bonus', []],
  ['stays while another is renamed', 'id note salary', 'id memo salary:int(8)', ['memo']],
  ['stays while another is moved', 'id a b salary c d', 'd id a b salary c', []],
  ['stays while another of another kind is renamed', 'id note:text salary', 'id memo:text salary', []],
])('with no ALTER to tell, when salary %s', (_, before, after, suspects) => {
  const columns = afterUnknownChange(layout(before), layout(after));
  expect(columns.filter(({ formerNames }) => formerNames?.includes('salary')).map(({ name }) => name)).toEqual(
    suspects,
  );
});

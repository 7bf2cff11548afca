/**
 * Says whose values each column of a table may hold after DDL, as the names that those values have had.
 *
 * The clauses of an ALTER tell that exactly. A table that was swapped in, or altered outside the binlog, can only be
 * compared with what it was. Then every way in which a rename could explain the difference counts, because a column
 * that is left out for nothing costs one line of the file, and one that gets out cannot be called back.
 */
import type { Table } from '../model/table.js';
import { parseStatement } from '../mysql/query/select-syntax.js';
import { textOf } from '../mysql/query/sql-nodes.js';
import type { AlterClause } from '../mysql/schema/alter-clauses.js';
import { RowtideError } from '../support/errors.js';
import { isSameName } from './query/scope.js';

/** A column as it is stored in the state. */
export interface TracedColumn {
  name: string;
  /** Both are absent from an ALTER of the column until the table is read again. Its place is then unknown too. */
  kind?: string;
  type?: string;
  /** The other names that its values have had, or may have had. */
  formerNames?: string[];
  /** The columns that it is generated from. */
  inputs?: string[];
}

/** @returns the columns from which this one is generated, through any number of others */
export function inputsOf(table: Table, column: string): string[] {
  const inputs = new Set([column]);
  // The loop also visits what it adds.
  for (const name of inputs)
    for (const input of table.traits?.generated.find((each) => each.column === name)?.inputs ?? []) inputs.add(input);
  return [...inputs].slice(1);
}

/** The type of a view's column is its expression. @returns undefined for a view that cannot be read */
export function layoutOf(table: Table): TracedColumn[] | undefined {
  const { columns, query, database } = table;
  if (query === undefined)
    return columns.map(({ name, kind, type, isUnknown }) =>
      withInputs(isUnknown ? { name } : { name, kind, type }, inputsOf(table, name)),
    );
  try {
    let [select] = query === '' ? [] : parseStatement({ sql: query, database, at: '' }).branches;
    while (select && 'branches' in select) [select] = select.branches;
    return select?.items.map(({ alias, expression }) => ({
      name: alias ?? expression[0]!.name,
      kind: 'expression',
      type: textOf(expression),
    }));
  } catch (error) {
    if (error instanceof RowtideError) return undefined;
    throw error;
  }
}

export function named(columns: TracedColumn[], name: string): TracedColumn | undefined {
  return columns.find((column) => isSameName(column.name, name));
}

export function withValuesOf(column: TracedColumn, sources: TracedColumn[]): TracedColumn {
  const all = [column, ...sources].flatMap(({ name, formerNames = [] }) => [name, ...formerNames]);
  const formerNames = [...new Set(all)].filter((name) => !isSameName(name, column.name));
  return formerNames.length > 0 ? { ...column, formerNames } : column;
}

function withInputs(column: TracedColumn, inputs: string[] = []): TracedColumn {
  return inputs.length > 0 ? { ...column, inputs } : column;
}

/** A generated column holds the values of each input that it has gained since the table was first read. */
export function withNewInputs(before: TracedColumn[], after: TracedColumn[]): TracedColumn[] {
  return after.map((column) => {
    const known = named(before, column.name)?.inputs ?? [];
    if (column.type === undefined) return withInputs(column, known);
    const isNew = ({ name, formerNames = [] }: TracedColumn): boolean =>
      ![name, ...formerNames].some((each) => known.includes(each));
    return withValuesOf(column, after.filter(({ name }) => column.inputs?.includes(name)).filter(isNew));
  });
}

/** An ALTER can be met twice, after a kill. That loses no former name. */
export function afterClauses(before: TracedColumn[], clauses: AlterClause[]): TracedColumn[] {
  const edits = clauses
    .filter((clause) => 'name' in clause)
    .filter(
      ({ isConditional, kind, name }) => !isConditional || (named(before, name) === undefined) === (kind === 'add'),
    );
  const untouched = before.filter(
    ({ name }) => !edits.some((edit) => edit.kind !== 'add' && isSameName(edit.name, name)),
  );
  const made = edits.flatMap(({ kind, name, newName }) => {
    if (kind === 'drop') return [];
    const sources = [named(untouched, newName) ?? [], kind === 'add' ? [] : (named(before, name) ?? { name })];
    return withValuesOf(withInputs({ name: newName }, sources.flat().at(-1)?.inputs), sources.flat());
  });
  return [...untouched.filter(({ name }) => !named(made, name)), ...made];
}

/** For two readings of one table, with no word of the DDL between them. */
export function afterUnknownChange(before: TracedColumn[], after: TracedColumn[]): TracedColumn[] {
  const was = ({ name }: TracedColumn): TracedColumn | undefined => named(before, name);
  const gone = before.filter(({ name }) => !named(after, name));
  const kept = after.filter((column) => was(column)?.type !== undefined);
  const formerOrder = before.filter(({ name }) => named(kept, name));

  // A name can have passed to another column if it has other neighbours, another type, or a new column in its place.
  const isMoved = (column: TracedColumn): boolean => {
    if (after.indexOf(column) === before.indexOf(was(column)!)) return false;
    const [at, formerAt] = [kept.indexOf(column), formerOrder.indexOf(was(column)!)];
    return [-1, 1].every((step) => (kept[at + step] && was(kept[at + step]!)) !== formerOrder[formerAt + step]);
  };
  const isPushedOn = (column: TracedColumn): boolean => !was(after[after.indexOf(column) - 1] ?? column);
  const moved = kept.filter(isMoved);
  const doubted = kept.filter(
    (column) => moved.includes(column) || was(column)!.type !== column.type || isPushedOn(column),
  );
  const vacated = doubted.map((column) => was(column)!);

  const goneBehind = (former: TracedColumn): TracedColumn[] => {
    const next = before[before.indexOf(former) + 1];
    return next && gone.includes(next) ? [next, ...goneBehind(next)] : [];
  };

  return after.map((column) => {
    const former = was(column);
    if (!former) {
      const next = after.slice(after.indexOf(column)).find(was);
      const mayBeIt = (each: TracedColumn): boolean =>
        each.type === column.type ||
        (each.kind === column.kind && (named(moved, each.name) !== undefined || each === (next && was(next))));
      return withValuesOf(column, [...gone, ...vacated.filter(mayBeIt)]);
    }
    const fits = ({ kind, type }: TracedColumn): boolean =>
      type === column.type || (moved.includes(column) && kind === column.kind);
    const isReplaced = moved.includes(column) || former.type !== column.type;
    const sources = !doubted.includes(column) ? [] : isReplaced ? [...gone, ...vacated] : goneBehind(former);
    return withValuesOf(column, [former, ...sources.filter(fits)]);
  });
}

/**
 * For a table that is seen for the first time, beside another that is merged with it. Such tables can differ by design,
 * so only a column in the place of one that the table lacks, and of its kind, is taken for that one.
 */
export function besideSibling(sibling: TracedColumn[], own: TracedColumn[]): TracedColumn[] {
  const placeIn = (columns: TracedColumn[], column: TracedColumn): string | undefined =>
    columns
      .slice(0, columns.indexOf(column))
      .findLast(({ name }) => named(sibling, name) && named(own, name))
      ?.name.toLowerCase();
  const lacking = sibling.filter(({ name }) => !named(own, name));
  return own.map((column) => {
    const namesake = named(sibling, column.name);
    const isInItsPlace = (each: TracedColumn): boolean =>
      each.kind === column.kind && placeIn(sibling, each) === placeIn(own, column);
    return withValuesOf(column, namesake ? [namesake] : lacking.filter(isInItsPlace));
  });
}

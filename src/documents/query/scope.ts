// What the names in a query stand for.
import type { Column, Table } from '../../model/table.js';
import type { Cte, Select } from '../../mysql/query/select-syntax.js';
import { isName, withoutBrackets, type SqlNode } from '../../mysql/query/sql-nodes.js';
import type { FixedColumn } from '../fixed-columns.js';
import type { EditedText } from './edited-text.js';

/** One use of a table, or of the result of an inner query. A view or a CTE that is named twice is two of them. */
export interface Relation {
  alias: string;
  node?: SqlNode;
  /** The block in whose FROM it stands. */
  block?: Block;
  /** Of a table: that block, and all that it is a part of. */
  within: Block[];
  columns: string[];
  table?: Table;
  /** The SQL view whose query it is. */
  view?: Table;
  /** Of an inner query. */
  branches: Block[];
  /** What makes a row of its result depend on all others: a LIMIT, or recursion. */
  limit?: SqlNode;
  isRecursive?: boolean;
  subtraction?: SqlNode;
  /** Whether an outer join can put NULLs in its place. */
  isOptional?: boolean;
  used: Set<string>;
  fixed: FixedColumn[];
}

export interface ColumnRef {
  relation: Relation;
  ordinal: number;
}

export interface Output {
  name: string;
  /** Empty for what `*` stands for. */
  expression: SqlNode[];
  /** Where it is just a column. */
  column?: ColumnRef;
}

/** Gives the condition to add to a block, if there is one. */
export type Conditions = (block: Block) => string | undefined;

/** One SELECT. */
export interface Block {
  select: Select;
  scope: Scope;
  outputs: Output[];
  limit?: SqlNode;
  /** Its first aggregate function, and the definitions of its windows. */
  aggregate?: SqlNode;
  windows: SqlNode[];
}

export interface Scope {
  relations: Relation[];
  /** In the order of `*`, with the common columns of USING once. */
  columns: ColumnRef[];
  /** The names in the select list that stand for something else than a column of that name. */
  aliases?: string[];
  ctes?: Cte[];
  parent?: Scope;
  text: EditedText<Conditions>;
}

/** A term of an AND. Rows of the `restricted` relations that have no partner on the other side decide nothing. */
export interface Equality {
  sides: [ColumnRef, ColumnRef];
  restricted: Relation[];
  /** Of an outer join, the relations that it keeps whole, unless a NULL in place of the others is ruled out. */
  preserved?: Relation[];
  /** Of a WHERE or an inner join, so that it holds in every row in which those relations have a part. */
  isStrict: boolean;
}

export function isSameName(a: string, b: string): boolean {
  return a.toLowerCase() === b.toLowerCase();
}

export function nameOf({ relation, ordinal }: ColumnRef): string {
  return relation.columns[ordinal]!;
}

export function columnOf({ relation, ordinal }: ColumnRef): Column | undefined {
  return relation.table?.columns[ordinal];
}

export function columnsOf(relation: Relation): ColumnRef[] {
  return relation.columns.map((_, ordinal) => ({ relation, ordinal }));
}

export function isSameColumn(a: ColumnRef | undefined, b: ColumnRef | undefined): boolean {
  return a !== undefined && a.relation === b?.relation && a.ordinal === b.ordinal;
}

/** @param qualifier a table's name or alias, perhaps behind its database */
export function relationsNamed({ relations }: Scope, qualifier: string[]): Relation[] {
  const [name = '', database] = qualifier.toReversed();
  const isInDatabase = ({ table }: Relation): boolean =>
    !table || isSameName(table.database, database ?? table.database);
  const alike = relations.filter((relation) => isSameName(relation.alias, name) && isInDatabase(relation));
  return alike.length > 1 ? alike.filter(({ alias }) => alias === name) : alike;
}

/** The column that a node may name. A keyword or a string that spells one counts too. */
export function resolve(scope: Scope | undefined, node: SqlNode): ColumnRef | undefined {
  if (!scope || !(node.path ?? isName(node))) return undefined;
  const qualifier = node.path?.slice(0, -1);
  const candidates = qualifier ? relationsNamed(scope, qualifier).flatMap(columnsOf) : scope.columns;
  return candidates.find((column) => isSameName(nameOf(column), node.name)) ?? resolve(scope.parent, node);
}

/** The column that an expression surely is. */
export function plainColumn(scope: Scope, expression: SqlNode[]): ColumnRef | undefined {
  const [node, more] = withoutBrackets(expression);
  if (!node || more || node.quote === '"' || /^(NULL|TRUE|FALSE)$/.test(node.word)) return undefined;
  const column = resolve(scope, node);
  // A subquery can also refer to the select list around it.
  for (let outer = scope.parent; outer && !node.path; outer = outer.parent) {
    if (column && scope.relations.includes(column.relation)) break;
    if (outer.aliases?.some((alias) => isSameName(alias, node.name))) return undefined;
  }
  return column;
}

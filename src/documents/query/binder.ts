/**
 * Binds a user's SQL to the tables as they are now: which tables it uses, which of their columns, and which equalities
 * hold between them.
 *
 * A view or a CTE is written out wherever it is named. So each use of it can be given a condition of its own, which no
 * MySQL would push into it.
 */
import { displayName, type Table, type TableName } from '../../model/table.js';
import type { From, FromItem, FromJoin } from '../../mysql/query/from-syntax.js';
import { parseQuery, type Cte, type Query, type Select, type SelectItem } from '../../mysql/query/select-syntax.js';
import { isSubquery, refusal, textOf, walk, type SqlNode, type SqlSource } from '../../mysql/query/sql-nodes.js';
import { quoteName } from '../../mysql/query/sql.js';
import { isAggregate } from '../expressions.js';
import { EditedText } from './edited-text.js';
import { equalitiesIn, membershipAt, type Subqueries } from './equalities.js';
import { orderConcatenation } from './group-concat.js';
import { queryOfView, tableNameOf } from './named-tables.js';
import {
  columnOf,
  columnsOf,
  isSameName,
  nameOf,
  plainColumn,
  relationsNamed,
  resolve,
  type Block,
  type ColumnRef,
  type Conditions,
  type Equality,
  type Output,
  type Relation,
  type Scope,
} from './scope.js';

/** A few CTEs that each name the one before twice would be written out millions of times. */
const maxRelations = 1_000;
const maxNameLength = 64;

export class MissingTableError extends Error {
  constructor(readonly table: TableName) {
    super(`Table ${displayName(table)} does not exist.`);
  }
}

export function relationOf(alias: string, columns: string[], more: Partial<Relation>): Relation {
  return { alias, columns, branches: [], within: [], used: new Set(), fixed: [], ...more };
}

export function relationOfTable(table: Table, alias: string = table.name, more: Partial<Relation> = {}): Relation {
  return relationOf(
    alias,
    table.columns.map(({ name }) => name),
    { table, ...more },
  );
}

export class Binder {
  /** The uses of base tables, in the order of the text. */
  readonly tables: Relation[] = [];
  readonly equalities: Equality[] = [];
  readonly sources = new Set<SqlSource>();
  /** Whether an array can come out in another order each time. */
  hasUnorderedArrays = false;
  private readonly subqueries: Subqueries = new Map();
  /** The views and CTEs that are being bound, each with its result as far as that is known. */
  private readonly open = new Map<Query, Relation>();
  /** The blocks around the place that is being bound. */
  private within: Block[] = [];
  private relations = 0;

  constructor(private readonly lookUp: (name: TableName) => Table | undefined) {}

  bindStatement(query: Query, alias: string): { result: Relation; text: EditedText<Conditions> } {
    const text = new EditedText<Conditions>(query.nodes);
    return { result: this.bindResult(query, { relations: [], columns: [], text }, { alias }), text };
  }

  /** For a computed field or a filter on the rows of `owner`. @returns the SQL to run */
  bindExpression(nodes: SqlNode[], owner: Relation, isCondition: boolean): string {
    const scope = scopeOver(owner, nodes);
    this.within = [];
    this.visit(nodes, scope);
    if (isCondition) this.equalities.push(...equalitiesIn(nodes, scope, this.subqueries, [owner], true));
    return scope.text.render(() => undefined);
  }

  private bindResult(query: Query, outer: Scope, given: Partial<Relation> & { alias: string }): Relation {
    const relation = relationOf(given.alias, given.columns ?? [], { ...given, columns: given.columns ?? [] });
    if (++this.relations > maxRelations)
      throw refusal(query.nodes[0]!, `The query has more than ${maxRelations} parts`, 'Simplify it');
    this.sources.add(query.nodes[0]!.source);
    this.open.set(query, relation);
    this.bindBranches(query, outer, relation);
    this.open.delete(query);
    return relation;
  }

  private bindBranches(query: Query, outer: Scope, result: Relation): void {
    const scope: Scope = { relations: [], columns: [], ctes: query.ctes, parent: outer, text: outer.text };
    result.limit ??= query.limit;
    result.subtraction ??= query.subtraction;
    for (const branch of query.branches) {
      if ('branches' in branch) this.bindBranches(branch, scope, result);
      else result.branches.push(this.bindSelect(branch, scope));
      if (result.columns.length === 0) result.columns = result.branches[0]!.outputs.map(({ name }) => name);
    }
    this.visit(query.tail, scope);
  }

  private bindSelect(select: Select, parent: Scope): Block {
    const { items, from, where, groupBy, windows, rest, limit } = select;
    const { text } = parent;
    const isRenamed = ({ alias, expression }: SelectItem): boolean =>
      expression.length > 1 || !isSameName(alias ?? expression[0]!.name, expression[0]!.name);
    const aliases = items.filter(isRenamed).flatMap(({ alias }) => alias ?? []);
    const scope: Scope = { relations: [], columns: [], aliases, parent, text };
    const block: Block = { select, scope, outputs: [], windows: [...windows], limit };
    this.within.push(block);
    if (from) scope.columns = this.bindFrom(from, block);

    for (const nodes of [...items.map(({ expression }) => expression), where, ...groupBy, windows, rest])
      this.visit(nodes, scope, block);
    block.outputs = items.flatMap((item) => this.outputsOf(item, scope));
    this.equalities.push(...equalitiesIn(where, scope, this.subqueries, scope.relations, true));

    const edit = (at: number, textFor: (condition: string) => string): void =>
      text.insert(at, (conditions) => {
        const condition = conditions(block);
        return condition === undefined ? '' : textFor(condition);
      });
    if (where.length === 0) edit(select.fromEnd, (condition) => ` WHERE ${condition} `);
    else {
      edit(where[0]!.start, (condition) => ` ${condition} AND (`);
      edit(where.at(-1)!.end, () => ')');
    }
    this.within.pop();
    return block;
  }

  private outputsOf({ expression, alias }: SelectItem, scope: Scope): Output[] {
    const [first] = expression as [SqlNode];
    if (expression.length === 1 && first.name === '*' && !first.quote) {
      const all = first.path ? relationsNamed(scope, first.path.slice(0, -1)).flatMap(columnsOf) : scope.columns;
      const visible = all.filter((column) => !columnOf(column)?.invisible);
      for (const column of visible) use(column);
      return visible.map((column) => ({ name: nameOf(column), expression: [], column }));
    }
    const column = plainColumn(scope, expression);
    const isNamed = expression.length === 1 && (first.path ?? first.quote ?? column) !== undefined && !first.inner;
    const name =
      alias ?? (isNamed ? first.name : textOf(expression).replace(/\s+/g, ' ').slice(0, maxNameLength).trim());
    // Servers have rules of their own for the name of an expression.
    if (alias === undefined && !isNamed) scope.text.insert(expression.at(-1)!.end, () => ` AS ${quoteName(name)} `);
    return [{ name, expression, column }];
  }

  private bindFrom(from: From, block: Block): ColumnRef[] {
    const { relations } = block.scope;
    if ('node' in from) {
      const relation = this.bindItem(from, block);
      relations.push(relation);
      return columnsOf(relation);
    }
    const start = relations.length;
    const left = this.bindFrom(from.left, block);
    const middle = relations.length;
    const right = this.bindFrom(from.right, block);
    const halves = [relations.slice(start, middle), relations.slice(middle)];
    const [preserved = [], optional = []] = from.kind === 'right' ? halves.toReversed() : halves;
    const isInner = from.kind === 'inner';
    if (!isInner) for (const relation of optional) relation.isOptional = true;

    const scope = { ...block.scope, relations: halves.flat(), columns: [...left, ...right] };
    const restricted = isInner ? scope.relations : optional;
    this.visit(from.on ?? [], scope);
    const pairs = from.kind === 'right' ? commonColumns(from, right, left) : commonColumns(from, left, right);
    const equalities = [
      ...equalitiesIn(from.on ?? [], scope, this.subqueries, restricted, isInner),
      ...pairs.map((sides) => ({ sides, restricted, isStrict: isInner })),
    ];
    this.equalities.push(
      ...equalities.map((equality) => ({ ...equality, preserved: isInner ? undefined : preserved })),
    );
    if (!from.using) return scope.columns;
    const common = pairs.flat();
    for (const column of common) use(column);
    const all = from.kind === 'right' ? [...right, ...left] : scope.columns;
    return [...pairs.map(([first]) => first), ...all.filter((column) => !common.includes(column))];
  }

  private bindItem({ kind, node, columns, isLateral, alias: given }: FromItem, block: Block): Relation {
    const { scope } = block;
    const alias = given ?? node.name;
    const place = { alias, node, block, columns };
    const neighbours = { ...scope, columns: scope.relations.flatMap(columnsOf) };
    if (kind === 'derived')
      return this.bindResult(parseQuery(node.inner!), isLateral ? neighbours : scope.parent!, place);
    if (kind === 'function') {
      this.visit(node.inner!, neighbours);
      return relationOf(alias, columns!, { node, block });
    }

    const suffix = given === undefined ? ` AS ${quoteName(alias)} ` : '';
    const named = node.path ? undefined : cteNamed(scope, node.name);
    if (named) return this.bindNamed(named.cte, named.scope, { ...place, columns: named.cte.columns }, scope, suffix);
    const name = tableNameOf(node);
    const table = this.lookUp(name);
    if (!table) throw new MissingTableError(name);
    if (table.query !== undefined) {
      const view = { name: table.name, query: queryOfView(table), mayRecurse: false };
      return this.bindNamed(view, undefined, { ...place, view: table }, scope, suffix);
    }
    // Where this text is written out, a CTE may have the same name.
    if (!node.path) scope.text.insert(node.start, () => ` ${quoteName(table.database)}.`);
    const relation = relationOfTable(table, alias, { node, block, within: [...this.within] });
    this.tables.push(relation);
    return relation;
  }

  /** @param home where the CTE is defined, and `user` where it is named */
  private bindNamed(
    cte: Cte,
    home: Scope | undefined,
    place: Partial<Relation> & { alias: string; node: SqlNode },
    user: Scope,
    suffix: string,
  ): Relation {
    const open = this.open.get(cte.query);
    if (open) {
      open.isRecursive = true;
      return relationOf(place.alias, open.columns, { node: place.node, block: place.block });
    }
    const text = new EditedText<Conditions>(cte.query.nodes);
    const relation = this.bindResult(cte.query, { relations: [], columns: [], parent: home, text }, place);
    if (relation.isRecursive) return relation;
    // MariaDB has no list of columns for a derived table.
    const named = (sql: string): string =>
      cte.columns ? `WITH \`#cte\` (${cte.columns.map(quoteName).join(', ')}) AS (${sql}) SELECT * FROM \`#cte\`` : sql;
    user.text.replace(place.node, (conditions) => `(${named(text.render(conditions))})${suffix}`);
    return relation;
  }

  private visit(nodes: SqlNode[], scope: Scope, block?: Block): void {
    for (const [node, at, siblings] of walk(nodes)) {
      const [next, afterNext] = [siblings[at + 1], siblings[at + 2]];
      const column = resolve(scope, node);
      if (column) use(column);
      // A view that is written out is in no database.
      if (
        node.path?.length === 3 &&
        !(column ?? { relation: relationsNamed(scope, node.path.slice(0, 2))[0] }).relation?.table
      )
        scope.text.replace(
          node,
          () =>
            ` ${node
              .path!.slice(1)
              .map((part) => (part === '*' ? part : quoteName(part)))
              .join('.')}`,
        );
      if (isSubquery(node)) {
        const result = this.bindResult(parseQuery(node.inner!), scope, { alias: '', node });
        this.subqueries.set(node, result);
        this.equalities.push(...membershipAt(siblings, at, scope, result));
      }
      if (!block) continue;
      if (node.word === 'OVER' && next?.inner) block.windows.push(next);
      if (!isAggregate(node.word) || !next?.inner || afterNext?.word === 'OVER') continue;
      block.aggregate ??= node;
      if (node.word === 'GROUP_CONCAT') orderConcatenation(next, block);
      if (node.word === 'JSON_ARRAYAGG' && !next.inner.some(({ word }) => word === 'ORDER'))
        this.hasUnorderedArrays = true;
    }
  }
}

/** In which an expression sees the columns of one relation. */
export function scopeOver(owner: Relation, nodes: SqlNode[]): Scope {
  return { relations: [owner], columns: columnsOf(owner), text: new EditedText(nodes) };
}

function use(column: ColumnRef): void {
  column.relation.used.add(nameOf(column));
}

function commonColumns({ using }: FromJoin, first: ColumnRef[], second: ColumnRef[]): [ColumnRef, ColumnRef][] {
  const isNamed = (column: ColumnRef): boolean =>
    using === 'natural' ? !columnOf(column)?.invisible : (using ?? []).some((name) => isSameName(name, nameOf(column)));
  return first.filter(isNamed).flatMap((column): [ColumnRef, ColumnRef][] => {
    const other = second.find((each) => isSameName(nameOf(each), nameOf(column)) && isNamed(each));
    return other ? [[column, other]] : [];
  });
}

/** @returns the CTE, with the scope in which its own text is read */
function cteNamed(scope: Scope | undefined, name: string): { cte: Cte; scope: Scope } | undefined {
  if (!scope) return undefined;
  const { ctes = [] } = scope;
  const at = ctes.findIndex((cte) => isSameName(cte.name, name));
  if (at < 0) return cteNamed(scope.parent, name);
  return { cte: ctes[at]!, scope: ctes[at]!.mayRecurse ? scope : { ...scope, ctes: ctes.slice(0, at) } };
}

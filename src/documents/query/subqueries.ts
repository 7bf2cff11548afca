import type { Table } from '../../model/table.js';
import { nodesOf } from '../../mysql/query/sql-nodes.js';
import { RowtideError } from '../../support/errors.js';
import type { ColumnHistory } from '../column-history.js';
import { readsTables, type ExpressionOwner } from '../expressions.js';
import type { Observer } from '../shape.js';
import type { LookUp } from '../table-names.js';
import { Binder, MissingTableError, relationOfTable } from './binder.js';
import type { Relation } from './scope.js';

export interface BindContext extends Observer {
  lookUp: LookUp;
  history: ColumnHistory;
  /** Of the tables that SQL names without one. */
  database: string | undefined;
  allowStale: boolean;
  /** Every one that has been used, so that all their SQL can be checked. */
  binders: Binder[];
}

/** The subqueries in the computed fields and the filter of one table's rows, or of one query's. */
export class Subqueries {
  /** The tables that the file allows to go stale, unless an equality makes it cheap to follow them. */
  readonly optional = new Set<Relation>();

  constructor(
    readonly owner: Relation,
    readonly binder: Binder,
    private readonly context: BindContext,
  ) {
    context.binders.push(binder);
  }

  static over(table: Table, context: BindContext): Subqueries {
    return new Subqueries(relationOfTable(table), new Binder(context.lookUp), context);
  }

  /** @returns the definition with the SQL that is to run */
  bind<Owner extends ExpressionOwner>(definition: Owner): Owner {
    const { where, computed } = definition;
    return {
      ...definition,
      where: where && this.bindExpression(where, definition.at('where'), true),
      computed: computed?.map(({ field, sql }) => ({
        field,
        sql: this.bindExpression(sql, definition.at('computed'), false),
      })),
    };
  }

  private bindExpression(sql: string, at: string, isCondition: boolean): string {
    if (!readsTables(sql)) return sql;
    const { binder, context } = this;
    const known = binder.tables.length;
    try {
      return binder.bindExpression(nodesOf({ sql, at, database: context.database }), this.owner, isCondition);
    } catch (error) {
      if (context.allowStale && (error instanceof RowtideError || error instanceof MissingTableError)) return sql;
      throw error;
    } finally {
      for (const relation of context.allowStale ? binder.tables.slice(known) : []) this.optional.add(relation);
    }
  }
}

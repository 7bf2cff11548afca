import type { Column } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import { isAccessDenied, isPassingError, serverErrorOf } from '../mysql/connection/source-errors.js';
import { adviceOnUnlogged, type Unions } from '../mysql/connection/unlogged-advice.js';
import { selectClause } from '../mysql/query/select-list.js';
import { checkDialect } from '../mysql/query/sql-nodes.js';
import { quoteTable, stringLiteral } from '../mysql/query/sql.js';
import { messageOf, RowtideError } from '../support/errors.js';
import { joinsOf, type DocumentDefinition } from './definition.js';
import { shapesOf, type Embed } from './embed.js';
import { checkExpression, checkQuery, enclosed, expressionsOf, type ExpressionOwner } from './expressions.js';
import type { TableView } from './table-view.js';

const tooManyPreparedStatements = 1461;

/** Has the server judge a definition's SQL, and say what types it gives. It reads no row. */
export class SqlTrial {
  private storedFunctions: Set<string> | undefined;
  private readonly unions: Unions = new Map();

  constructor(
    private readonly session: Session,
    private readonly definition: DocumentDefinition,
  ) {}

  /** Comes before the SQL is bound, since the server explains a typing error better. */
  async checkText(hasTables: boolean): Promise<void> {
    const { session, definition } = this;
    const { allowStale, query } = definition;
    for (const { sql, at } of [definition, ...joinsOf(definition)].flatMap(expressionsOf))
      checkExpression(sql, at, allowStale, await this.functions(), session.dialect);
    const source = query?.nodes[0]!.source;
    if (!source || !hasTables) return;
    checkDialect(source, session.dialect);
    const sql = source.sql.slice(0, query.nodes.at(-1)!.end);
    await session.query(`SET @rowtide = ${stringLiteral(sql)}`);
    const prepared = session.query('PREPARE rowtide FROM @rowtide').then(
      () => session.query('DEALLOCATE PREPARE rowtide'),
      (error: unknown) => (serverErrorOf(error) === tooManyPreparedStatements ? [] : Promise.reject(error as Error)),
    );
    await explained(prepared, 'the query', source.at);
  }

  async tryView(view: TableView): Promise<void> {
    const { session, definition } = this;
    const { shape, query } = view;
    if (!definition.allowStale) await this.refuseUnlogged(view);
    for (const source of view.sources) {
      checkDialect(source, session.dialect);
      checkQuery(source, definition.allowStale, await this.functions());
    }
    const at = definition.at(definition.query ? 'sql' : 'table');
    if (query) await explained(session.query(`SELECT 1 FROM ${shape.from} LIMIT 0`), 'the query', at);
    for (const [owner, from] of [[shape.definition, shape.from] as const, ...view.embeds.flatMap(ownersIn)]) {
      for (const { sql, at } of expressionsOf(owner))
        await explained(
          session.query(`SELECT 1 FROM ${from} WHERE ${enclosed(sql)} IS NULL LIMIT 0`),
          'an expression',
          at,
        );
    }
    for (const each of shapesOf(view)) await each.describe(session);
    if (query || view.keys.isComputed) await this.checkKeyTypes(view, at);
  }

  private async refuseUnlogged({ dependencies }: TableView): Promise<void> {
    const tables = dependencies.map(({ table }) => table);
    const [found] = await adviceOnUnlogged(this.session, tables, this.unions);
    if (!found) return;
    throw new RowtideError(
      `${found.problem} The index could go stale.`,
      `${found.fix} To index it as it is, and leave such changes to the audit, set allowStale: true at ${this.definition.at('allowStale')}`,
    );
  }

  /** A key is worked out both from the result and from the root's row, and the two have to print alike. */
  private async checkKeyTypes({ keys, query, shape, table }: TableView, at: string): Promise<void> {
    const describe = (expressions: string[], from: string): Promise<Column[]> =>
      explained(this.session.describe(`${selectClause(expressions, '')} FROM ${from} LIMIT 0`), 'the id', at);
    const own = await describe(keys.expressions, quoteTable(table));
    const given = query ? await describe(query.query.keys, shape.from) : own;
    const formOf = ({ kind, scale }: Column): string =>
      /^(integer|string|text)$/.test(kind) || scale === 0 ? 'text' : `${kind} ${scale}`;
    const unfit = own.findIndex(
      (type, ordinal) =>
        formOf(type) !== formOf(given[ordinal]!) ||
        (keys.columns[ordinal]!.expression !== undefined &&
          /^(binary|bit|float|double|geometry|json)$/.test(type.kind)),
    );
    if (unfit < 0) return;
    throw new RowtideError(
      `An id or a routing comes out as ${given[unfit]!.kind}, which gives no steady text: ${keys.expressions[unfit]}.`,
      `Make text of it, with HEX(…) or CAST(… AS CHAR): ${at}`,
    );
  }

  private async functions(): Promise<Set<string>> {
    const sql = "SELECT ROUTINE_NAME AS name FROM information_schema.ROUTINES WHERE ROUTINE_TYPE = 'FUNCTION'";
    this.storedFunctions ??= new Set((await this.session.query(sql)).flatMap(({ name }) => name?.toUpperCase() ?? []));
    return this.storedFunctions;
  }
}

/** Each with the SQL for the table that its expressions are on. */
function ownersIn({ through, join, embeds }: Embed): (readonly [ExpressionOwner, string])[] {
  const joins = through ? [through, join] : [join];
  return [
    ...joins.map(({ definition, inner }) => [definition, quoteTable(inner)] as const),
    ...embeds.flatMap(ownersIn),
  ];
}

async function explained<T>(request: Promise<T>, what: string, at: string): Promise<T> {
  try {
    return await request;
  } catch (error) {
    if (serverErrorOf(error) === undefined || isPassingError(error) || isAccessDenied(error)) throw error;
    throw new RowtideError(`The source refuses ${what}: ${messageOf(error)}`, `Correct ${at}`);
  }
}

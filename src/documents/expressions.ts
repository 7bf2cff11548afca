import type { Session } from '../mysql/session.js';
import { isSourceAway, serverErrorOf } from '../mysql/source-errors.js';
import { tokenize } from '../mysql/sql-tokens.js';
import { quoteTable } from '../mysql/sql.js';
import type { Table, TableName } from '../mysql/table.js';
import { messageOf, RowtideError, UsageError } from '../support/errors.js';
import { embedsOf, type Computed, type DocumentDefinition } from './definition.js';

const clockWords = /^(CURRENT_(DATE|TIME|TIMESTAMP|USER|ROLE)|LOCALTIME|LOCALTIMESTAMP|UTC_(DATE|TIME|TIMESTAMP))$/;
const unstableFunctions =
  /^(NOW|CURDATE|CURTIME|SYSDATE|RAND|RANDOM_BYTES|UUID\w*(?<!_TO_BIN)|SYS_GUID|CONNECTION_ID|LAST_INSERT_ID|ROW_COUNT|FOUND_ROWS|USER|SESSION_USER|SYSTEM_USER|VERSION|LOAD_FILE|LASTVAL)$/;
/** These would make a row's value depend on the rows that happen to be read with it, or would not just read. */
const forbiddenFunctions = /^(SLEEP|BENCHMARK|GET_LOCK|NEXTVAL|SETVAL|ROWNUM)$/;
const aggregates =
  /^(COUNT|SUM|AVG|MIN|MAX|GROUP_CONCAT|JSON_ARRAYAGG|JSON_OBJECTAGG|BIT_(AND|OR|XOR)|STD\w*|VAR\w*(?<!CHAR|BINARY))$/;

/** The line break ends a comment at the end of the expression. */
export function enclosed(sql: string): string {
  return `(${sql}\n)`;
}

/** The table's columns that an expression may name. A string that spells one costs only needless rebuilds. */
export function columnsIn(sql: string | undefined, table: Table): string[] {
  const names = new Set(Array.from(tokenize({ sql: sql ?? '' }), ({ name }) => name.toLowerCase()));
  return table.columns.map(({ name }) => name).filter((name) => names.has(name.toLowerCase()));
}

/** Why the result can change with no change of the row, if it can. */
function instabilityOf(sql: string, storedFunctions: Set<string>): string | undefined {
  const tokens = [...tokenize({ sql })];
  for (const [at, { word, name }] of tokens.entries()) {
    const isCall = tokens[at + 1]?.word === '(';
    if (word === 'SELECT' || word === 'TABLE') return 'a subquery';
    if (word === '@') return 'a variable';
    if (clockWords.test(word)) return word;
    if (isCall && (unstableFunctions.test(word) || (word === 'UNIX_TIMESTAMP' && tokens[at + 2]?.word === ')'))) {
      return `${word}()`;
    }
    if (isCall && storedFunctions.has(name.toLowerCase())) return `the stored function ${name}`;
  }
  return undefined;
}

function checkForm(sql: string, at: string): void {
  const tokens = [...tokenize({ sql })];
  const hasSubquery = tokens.some(({ word }) => word === 'SELECT');
  let depth = 0;
  for (const [place, { word }] of tokens.entries()) {
    depth += Number(word === '(') - Number(word === ')');
    if (depth < 0 || word === ';') break;
    const isCall = tokens[place + 1]?.word === '(';
    if (isCall && (forbiddenFunctions.test(word) || (!hasSubquery && (aggregates.test(word) || word === 'OVER')))) {
      throw new UsageError(`An expression uses ${word}, and has to depend on one row alone.`, `Correct ${at}`);
    }
    if (place === tokens.length - 1 && depth === 0) return;
  }
  throw new UsageError('This is not one SQL expression with balanced parentheses.', `Correct ${at}`);
}

/** Tries every expression of a definition on the server, and notes what each computed field gives. */
export async function checkExpressions(
  session: Session,
  definition: DocumentDefinition,
  root: TableName,
): Promise<void> {
  const embeds = embedsOf(definition);
  const uses: { table: TableName; sql: string; at: string; computed?: Computed }[] = [
    ...[{ ...definition, table: root }, ...embeds, ...embeds.flatMap(({ through }) => through ?? [])].flatMap(
      (owner) => (owner.where === undefined ? [] : { table: owner.table, sql: owner.where, at: owner.at('where') }),
    ),
    ...[{ ...definition, table: root }, ...embeds].flatMap((owner) =>
      owner.computed.map((computed) => ({ table: owner.table, sql: computed.sql, at: owner.at('computed'), computed })),
    ),
  ];
  if (uses.length === 0) return;

  const routines = await session.query('SELECT ROUTINE_NAME AS name FROM information_schema.ROUTINES');
  const storedFunctions = new Set(routines.map(({ name }) => name?.toLowerCase() ?? ''));
  for (const { table, sql, at, computed } of uses) {
    checkForm(sql, at);
    const instability = definition.allowStale ? undefined : instabilityOf(sql, storedFunctions);
    if (instability !== undefined) {
      throw new UsageError(
        `An expression uses ${instability}, so its result can change with no change of the row, and the index would go stale.`,
        `Rewrite ${at}, or accept that with allowStale: true on the index.`,
      );
    }
    try {
      const from = `FROM ${quoteTable(table)}`;
      if (computed)
        computed.result = await (session as Session & { describe(sql: string): Promise<Computed['result']> }).describe(
          `SELECT ${enclosed(sql)} ${from} LIMIT 0`,
        );
      else await session.query(`SELECT 1 ${from} WHERE ${enclosed(sql)} LIMIT 0`);
    } catch (error) {
      if (serverErrorOf(error) === undefined || isSourceAway(error)) throw error;
      throw new RowtideError(`The source refuses an expression: ${messageOf(error)}`, `Correct ${at}`);
    }
  }
}

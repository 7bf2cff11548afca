// Set-ups in which a change can reach a table and not its binlog. Each works for as long as nobody writes in that way.
import { displayName, type Table, type TableName } from '../../model/table.js';
import type { Advice } from '../../support/errors.js';
import { quoteName, quoteTable, stringLiteral } from '../query/sql.js';
import { binlogStatus } from './server.js';
import type { Session } from './session.js';

const remoteEngines = ['FEDERATED', 'CONNECT', 'SPIDER', 'SPHINX', 'OQGRAPH'];
const mergeEngine = 'MRG_MYISAM';

/** By database, its MERGE tables, each with the text that lists its parts. */
export type Unions = Map<string, { whole: TableName; union: string }[]>;

/** @param unions what has been read of each database's MERGE tables, for a caller that asks about many tables in turn */
export async function adviceOnUnlogged(
  session: Session,
  tables: Table[],
  unions: Unions = new Map(),
): Promise<Advice[]> {
  return [...tables.flatMap(adviceOnEngine), ...(await adviceOnMergedParts(session, tables, unions))];
}

export async function adviceOnFilters(session: Session): Promise<Advice[]> {
  const { Binlog_Do_DB: wanted, Binlog_Ignore_DB: ignored } = await binlogStatus(session);
  if (!wanted && !ignored) return [];
  const option = wanted ? 'binlog-do-db' : 'binlog-ignore-db';
  const onStatements = {
    problem: `With ${option}, the server leaves a TRUNCATE or other DDL out of the binlog if the session's default database is left out. Only the audit then notices it.`,
    fix: `Remove ${option} from the server's configuration, or run DDL only after USE of the table's own database.`,
  };
  const onList = {
    problem: `The server logs only ${wanted}. If one option gives that whole list, it is read as one name, and nothing is logged.`,
    fix: 'Give each database a binlog-do-db option of its own.',
  };
  return wanted?.includes(',') ? [onStatements, onList] : [onStatements];
}

function adviceOnEngine(table: Table): Advice[] {
  const [name, engine] = [displayName(table), table.engine.toUpperCase()];
  if (engine === mergeEngine) {
    const problem = `${name} is a MERGE table, and a write to one of its parts is not logged as a change of it.`;
    return [{ problem, fix: `Write only to ${name}, or write only to its parts and list those under table.` }];
  }
  if (engine === 'BLACKHOLE') {
    const problem = `${name} is a BLACKHOLE table, so the binlog has rows that the table does not.`;
    return [{ problem, fix: 'Point source.url at a server that stores the rows.' }];
  }
  const problem = `${name} is a ${engine} table, whose rows lie elsewhere. What changes there is not in this binlog.`;
  return remoteEngines.includes(engine)
    ? [{ problem, fix: 'Point source.url at the server that stores the rows.' }]
    : [];
}

async function adviceOnMergedParts(session: Session, tables: Table[], unions: Unions): Promise<Advice[]> {
  const advice: Advice[] = [];
  for (const part of tables.filter(({ engine }) => engine.toUpperCase() === 'MYISAM')) {
    const known = unions.get(part.database) ?? (await readUnions(session, part.database));
    unions.set(part.database, known);
    for (const { whole } of known.filter(({ union }) => union.includes(quoteName(part.name)))) {
      advice.push({
        problem: `${displayName(part)} is a part of the MERGE table ${displayName(whole)}, and a write to that is not logged as a change of the part.`,
        fix: `Write only to the parts, or write only to ${displayName(whole)} and name that under table.`,
      });
    }
  }
  return advice;
}

async function readUnions(session: Session, database: string): Promise<{ whole: TableName; union: string }[]> {
  const merged = await session.query(
    `SELECT TABLE_NAME AS name FROM information_schema.TABLES
     WHERE TABLE_SCHEMA = ${stringLiteral(database)} AND UPPER(ENGINE) = '${mergeEngine}'`,
  );
  const unions = [];
  for (const whole of merged.map(({ name }) => ({ database, name: name ?? '' }))) {
    const [row] = await session.withStandardQuotes(() => session.query(`SHOW CREATE TABLE ${quoteTable(whole)}`));
    unions.push({ whole, union: / UNION=\((.*)\)/.exec(row?.['Create Table'] ?? '')?.[1] ?? '' });
  }
  return unions;
}

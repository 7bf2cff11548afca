import type { Table } from '../../model/table.js';
import type { Session } from '../../mysql/connection/session.js';
import { explainWithoutWaiting, serverErrorOf } from '../../mysql/connection/source-errors.js';
import { Source, type SourceOptions } from '../../mysql/connection/source.js';
import { quoteTable } from '../../mysql/query/sql.js';
import { listTables, readTables } from '../../mysql/schema/read-tables.js';

/** The account may see that a table is there, and yet not read all of it. */
const accessDenied = [1142, 1143];

/** The base tables of one database. */
export interface Database {
  name: string;
  tables: Table[];
  unreadable: string[];
}

export async function readDatabase(session: Session, database: string): Promise<Database> {
  const names = (await listTables(session, database)).map((name) => ({ database, name }));
  const isReadable = await Promise.all(
    names.map((name) =>
      session.query(`SELECT * FROM ${quoteTable(name)} LIMIT 0`).then(
        () => true,
        (error: unknown) => {
          if (accessDenied.includes(serverErrorOf(error) ?? 0)) return false;
          throw error;
        },
      ),
    ),
  );
  const readable = names.filter((_, at) => isReadable[at]);
  return {
    name: database,
    tables: (await readTables(session, readable)).filter((table) => table !== undefined),
    unreadable: names.filter((_, at) => !isReadable[at]).map(({ name }) => name),
  };
}

/** Connects for one task, and does not wait for a server that is unavailable. */
export async function askSourceOnce<T>(
  options: SourceOptions,
  task: (session: Session) => Promise<T>,
  signal: AbortSignal,
): Promise<T> {
  const source = new Source(options);
  try {
    return await source.use(task, signal);
  } catch (error) {
    signal.throwIfAborted();
    throw explainWithoutWaiting(error, options.connection);
  } finally {
    source.close();
  }
}

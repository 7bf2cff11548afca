import { readFile } from 'node:fs/promises';
import { createConnection, type Connection } from 'mysql2/promise';
import { splitStatements } from './sql-script.js';
import { flavourOf, type SourceAddress, type SourceHandle } from './types.js';

/** The account that Rowtide runs on. */
export const syncAccount = { user: 'rowtide', password: 'tide-Pa55word' };

export function sourceHandle(address: SourceAddress): SourceHandle {
  const { name, host, port, caFile } = address;
  const urlOf = (account: string, database: string): string =>
    `mysql://${account}@${host}:${port}/${encodeURIComponent(database)}`;

  const handle: SourceHandle = {
    ...address,
    flavour: flavourOf(name),
    url: (database) => urlOf(`${syncAccount.user}:${syncAccount.password}`, database),
    adminUrl: (database = '') => urlOf('root', database),
    async connect(database) {
      // The tests' own connection goes over TLS where it can, so that a test may set require_secure_transport.
      const ssl = caFile === undefined ? undefined : { ca: await readFile(caFile, 'utf8') };
      return createConnection({ host, port, user: 'root', database, ssl, multipleStatements: true });
    },
    runScript: (sqlText, database) =>
      withConnection(handle, async (connection) => {
        if (database !== undefined) await connection.query('USE ??', [database]);
        for (const statement of splitStatements(sqlText)) await connection.query(statement);
      }),
  };
  return handle;
}

export async function withConnection<T>(
  source: SourceHandle,
  work: (connection: Connection) => Promise<T>,
): Promise<T> {
  const connection = await source.connect();
  try {
    return await work(connection);
  } finally {
    await connection.end().catch(() => connection.destroy());
  }
}

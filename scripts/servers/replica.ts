import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { RowtideError } from '../../src/support/errors.js';
import { syncAccount, withConnection } from './source-handle.js';
import { startSource } from './source.js';
import type { Source, SourceName, SourceOptions } from './types.js';

const applyTimeoutSeconds = 120;
const pollMs = 50;
const binlogFilesAhead = 10;

export interface ReplicaOptions extends SourceOptions {
  /** Whether what it applies goes into its own binlog. The default is true. */
  logsUpdates?: boolean;
  /** The default is the primary's. */
  name?: SourceName;
}

export interface Replica extends Source {
  /** Returns once it has applied all that the primary, which must be running, has committed. */
  catchUp(): Promise<void>;
  /** Applies what it has received, and forgets the primary, which may be gone. */
  promote(): Promise<void>;
}

/** Starts a replica that follows by GTID from the primary's first transaction, and returns once it has caught up. */
export async function startReplica(primary: Source, options: ReplicaOptions = {}): Promise<Replica> {
  const { logsUpdates = true, name = primary.name, settings, ...rest } = options;
  const dialect = dialectOf(name);
  if (primary.flavour === 'mysql' && (await valueOf(primary, 'SELECT @@gtid_mode')) !== 'ON') {
    throw new RowtideError(`This ${primary.name} has GTIDs off.`, 'Start the primary with { gtids: true }.');
  }
  const server = await startSource(name, {
    gtids: true,
    serverId: randomInt(1000, 1_000_000),
    ...rest,
    settings: {
      'relay-log': 'relay',
      [`log-${dialect.replica.toLowerCase()}-updates`]: logsUpdates ? 'ON' : 'OFF',
      ...settings,
    },
  });

  const waitFor = (gtids: unknown): Promise<void> => waitUntilApplied(server, dialect, String(gtids));
  const replica: Replica = {
    ...server,
    catchUp: async () => waitFor(await valueOf(primary, `SELECT ${dialect.committed}`)),
    async promote() {
      await waitFor((await statusOf(server, dialect))[dialect.received]);
      await server.runScript(`STOP ${dialect.replica}; RESET ${dialect.replica} ALL`);
    },
  };

  try {
    const { host, port } = await primary.peerAddress();
    const files = await withConnection(primary, (connection) => rowsOf(connection, 'SHOW BINARY LOGS'));
    const { source: s, change, options: more } = dialect;
    // With other file numbers than the primary's, a reader that carries a file offset over is found out.
    await server.runScript(`
      ${'FLUSH BINARY LOGS;'.repeat(files.length + binlogFilesAhead)}
      ${change} TO ${s}_HOST = '${host}', ${s}_PORT = ${port}, ${s}_CONNECT_RETRY = 1,
        ${s}_USER = '${syncAccount.user}', ${s}_PASSWORD = '${syncAccount.password}', ${more};
      START ${dialect.replica}`);
    await replica.catchUp();
    return replica;
  } catch (error) {
    await server.destroy();
    throw error;
  }
}

/** Each family of servers has its own words for replication. */
interface Dialect {
  source: 'MASTER' | 'SOURCE';
  replica: 'SLAVE' | 'REPLICA';
  change: string;
  options: string;
  /** An expression for the GTIDs that a primary has committed. */
  committed: string;
  /** The column of the replica's status with the GTIDs that it has received. */
  received: string;
  /** An expression that is true once the GTIDs in its parameter are applied. */
  applied: string;
}

function dialectOf(name: SourceName): Dialect {
  const oldWords = { source: 'MASTER', replica: 'SLAVE', change: 'CHANGE MASTER' } as const;
  const mysqlGtids = {
    committed: '@@global.gtid_executed',
    received: 'Retrieved_Gtid_Set',
    applied: 'GTID_SUBSET(?, @@global.gtid_executed)',
  };
  switch (name) {
    case 'mariadb-10.11':
    case 'mariadb-11.4':
      return {
        ...oldWords,
        options: 'MASTER_USE_GTID = slave_pos, MASTER_SSL = 0',
        committed: '@@gtid_binlog_pos',
        received: 'Gtid_IO_Pos',
        applied: 'MASTER_GTID_WAIT(?, 0) = 0',
      };
    case 'mysql-5.7':
      return { ...oldWords, ...mysqlGtids, options: 'MASTER_AUTO_POSITION = 1' };
    case 'mysql-8.0':
      return { ...oldWords, ...mysqlGtids, options: 'MASTER_AUTO_POSITION = 1, GET_MASTER_PUBLIC_KEY = 1' };
    case 'mysql-8.4':
    case 'mysql-9.7':
      return {
        ...mysqlGtids,
        source: 'SOURCE',
        replica: 'REPLICA',
        change: 'CHANGE REPLICATION SOURCE',
        options: 'SOURCE_AUTO_POSITION = 1, GET_SOURCE_PUBLIC_KEY = 1',
      };
  }
}

async function waitUntilApplied(replica: Source, dialect: Dialect, gtids: string): Promise<void> {
  const deadline = Date.now() + applyTimeoutSeconds * 1000;
  while (Number(await valueOf(replica, `SELECT ${dialect.applied}`, [gtids])) !== 1) {
    const { Last_SQL_Error: applyError, Last_IO_Error: linkError } = await statusOf(replica, dialect);
    if (applyError !== '' || Date.now() > deadline) {
      throw new Error(`The replica did not reach ${gtids}. ${String(applyError)}${String(linkError)}`);
    }
    await sleep(pollMs);
  }
}

async function statusOf(replica: Source, dialect: Dialect): Promise<Record<string, unknown>> {
  const [status] = await withConnection(replica, (connection) => rowsOf(connection, `SHOW ${dialect.replica} STATUS`));
  if (status === undefined) throw new Error('The server is no longer a replica.');
  return status;
}

async function valueOf(source: Source, sql: string, values?: string[]): Promise<unknown> {
  const [row = {}] = await withConnection(source, (connection) => rowsOf(connection, sql, values));
  return Object.values(row)[0];
}

async function rowsOf(connection: Connection, sql: string, values?: string[]): Promise<Record<string, unknown>[]> {
  const [rows] = await connection.query<RowDataPacket[]>(sql, values);
  return rows;
}

import { createHash } from 'node:crypto';
import type { BinlogCoordinates } from '../../model/coordinates.js';
import type { Flavour, Session } from './session.js';

export interface Server {
  flavour: Flavour;
  version: number;
  identity: string;
  /**
   * Tells it from more servers than `identity` does, such as a clone of its data or a container with the same
   * settings. It can change when the server moves, so a new one calls for a comparison and nothing more.
   */
  fingerprint: string;
  /** Its `server_id`. */
  id: number;
  /** Global variables, with `log_replica_updates` under its older name too. */
  variables: Map<string, string>;
  hasGtids: boolean;
  /** Whether rows that a foreign key changes are missing from the binlog. MySQL logs them from 9.6, unless it is a replica. */
  hidesCascades: boolean;
  ignoresNameCase: boolean;
  /** By how much its clock is ahead of this machine's. */
  clockAheadMs: number;
}

const variablesOfInterest = [
  'version',
  'server_id',
  'server_uid',
  'hostname',
  'port',
  'log_bin',
  'binlog_format',
  'binlog_row_image',
  'gtid_mode',
  'log_slave_updates',
  'log_replica_updates',
  'lower_case_table_names',
  'innodb_native_foreign_keys',
];
/** The size of an encrypted file includes it, and offsets do not. */
const encryptionHeaderBytes = 512;

/** MariaDB has no UUID, and many of its servers share server_id 1. Its host name changes with each new container. */
export function identitySql(flavour: Flavour): string {
  const identity = flavour === 'mysql' ? '@@server_uuid' : "MD5(CONCAT_WS(' ', @@server_id, @@port, @@datadir))";
  return `SELECT CAST(${identity} AS CHAR) AS identity`;
}

export async function identityOf(session: Session): Promise<string> {
  const [row] = await session.query(identitySql(session.flavour));
  return row?.identity ?? '';
}

export async function showValues(session: Session, what: string): Promise<Map<string, string>> {
  const rows = await session.query(`SHOW ${what}`);
  return new Map(rows.map((row) => [row.Variable_name?.toLowerCase() ?? '', row.Value ?? '']));
}

export async function describeServer(session: Session): Promise<Server> {
  const names = variablesOfInterest.map((name) => `'${name}'`).join(', ');
  const variables = await showValues(session, `GLOBAL VARIABLES WHERE Variable_name IN (${names})`);
  const logsReplicaUpdates = variables.get('log_replica_updates');
  if (logsReplicaUpdates !== undefined) variables.set('log_slave_updates', logsReplicaUpdates);
  const [clock] = await session.query('SELECT UNIX_TIMESTAMP(NOW(3)) AS seconds');
  const clockAheadMs = Number(clock?.seconds) * 1000 - Date.now();
  const identity = await identityOf(session);
  const traits = [identity, ...['server_uid', 'hostname', 'port'].map((name) => variables.get(name))];
  return {
    clockAheadMs,
    flavour: session.flavour,
    version: session.version,
    identity,
    fingerprint: createHash('sha256').update(JSON.stringify(traits)).digest('base64url').slice(0, 22),
    id: Number(variables.get('server_id')),
    variables,
    hasGtids: session.flavour === 'mariadb' || variables.get('gtid_mode') === 'ON',
    hidesCascades: variables.get('innodb_native_foreign_keys') !== 'OFF' || (await isReplica(session)),
    ignoresNameCase: variables.get('lower_case_table_names') !== '0',
  };
}

export async function isReplica(session: Session): Promise<boolean> {
  if (session.flavour === 'mariadb') {
    // SHOW SLAVE STATUS needs a fourth privilege there.
    return (await showValues(session, "GLOBAL STATUS LIKE 'slaves_running'")).get('slaves_running') !== '0';
  }
  const channels = await session.query(session.version >= 80022 ? 'SHOW REPLICA STATUS' : 'SHOW SLAVE STATUS');
  return channels.some((channel) => (channel.Replica_SQL_Running ?? channel.Slave_SQL_Running) === 'Yes');
}

export async function binlogStatus(session: Session): Promise<Record<string, string | null>> {
  const isRenamed = session.flavour === 'mysql' && session.version >= 80200;
  const [status = {}] = await session.query(isRenamed ? 'SHOW BINARY LOG STATUS' : 'SHOW MASTER STATUS');
  return status;
}

export async function binlogEnd(session: Session): Promise<BinlogCoordinates> {
  const status = await binlogStatus(session);
  return { file: status.File ?? '', offset: Number(status.Position) };
}

/** The server's binlog files, oldest first, each with its size as the offset. */
export async function binlogFiles(session: Session): Promise<BinlogCoordinates[]> {
  const rows = await session.query('SHOW BINARY LOGS');
  return rows.map((row) => ({
    file: row.Log_name ?? '',
    offset: Number(row.File_size) - (row.Encrypted === 'Yes' ? encryptionHeaderBytes : 0),
  }));
}

/** @returns `position`: where a new reader starts. `state`: what the server has, for `GtidSet.isWithin`. */
export async function serverGtids(session: Session): Promise<{ position: string; state: string }> {
  const [position, state] =
    session.flavour === 'mysql' ? ['gtid_executed', 'gtid_executed'] : ['gtid_binlog_pos', 'gtid_binlog_state'];
  const [row] = await session.query(`SELECT @@GLOBAL.${position} AS position, @@GLOBAL.${state} AS state`);
  return { position: row?.position ?? '', state: row?.state ?? '' };
}

/** The GTIDs of what the server has applied as a replica, if it does not log that. */
export async function unloggedGtids(session: Session, { variables, hasGtids }: Server): Promise<string | undefined> {
  if (!hasGtids || variables.get('log_slave_updates') === 'ON') return undefined;
  const ofOthers = "GTID_SUBTRACT(@@GLOBAL.gtid_executed, CONCAT(@@server_uuid, ':1-9223372036854775806'))";
  const [row] = await session.query(
    `SELECT ${session.flavour === 'mysql' ? ofOthers : '@@GLOBAL.gtid_slave_pos'} AS gtids`,
  );
  return row?.gtids ?? '';
}

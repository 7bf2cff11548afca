import type { ConnectionOptions } from 'mysql2';
import { messageOf, RowtideError } from '../../support/errors.js';
import { tlsIfOffered } from './tls.js';

/** The link to the source has to be made again. */
export class SourceUnavailableError extends Error {}

/** A connection has reached another server than those before it, as one can behind a proxy. */
export class OtherServerError extends SourceUnavailableError {}

/** A query has succeeded on a table that is no longer the one for which it was written. */
export class TableChangedError extends RowtideError {}

/** The server has cut a value short, and has only warned of it. */
export class CutValueError extends Error {}

/** What mysql2 adds to an error: the server's number, or the system's code. */
interface DriverError {
  errno?: number;
  code?: string;
  fatal?: boolean;
  sqlState?: string;
}

const passingServerErrors = new Set([
  1040, // too many connections
  1053, // shutdown in progress
  1129, // host blocked
  1152, // aborted connection
  1158, // network read and write errors, up to 1161
  1159,
  1160,
  1161,
  1203, // too many connections of this user
  1205, // lock wait time-out
  1213, // deadlock
  1226, // resource limit of this user
  1317, // query interrupted
  1412, // table definition changed during the read
  1927, // connection killed
  1969, // MariaDB's statement time limit
  3024, // MySQL's statement time limit
  3032, // offline mode
  4031, // disconnected for inactivity
]);

/** Of a query that does not fit the tables, beside those of the SQLSTATE class 42. */
const mismatchErrors = new Set([
  1052, // an ambiguous column
  1191, // no full-text index
  1267, // collations that cannot be compared, up to 1271
  1270,
  1271,
  1345, // no privilege for the tables of a view
  1356, // an invalid view
  1792, // a write in a read-only session
  3995, // character sets that cannot be mixed
  4078, // MariaDB: types that an operation does not take
  4079,
]);

/** What only someone who changes the account or the server can mend, beside the SQLSTATE class 28. */
const settingErrors = new Set([
  1044, // no access to the database
  1045, // wrong password
  1049, // unknown database
  1130, // host not allowed
  1251, // authentication method
  1381, // no binlog
  1524, // authentication plugin
  1820, // password expired
  1862,
  3118, // account locked
  3159, // TLS required
  3955, // account blocked
  4151, // MariaDB: account locked
]);

function driverError(error: unknown): DriverError {
  return error instanceof Error ? (error as DriverError) : {};
}

/** The server's own error number, if the error came from the server. */
export function serverErrorOf(error: unknown): number | undefined {
  const { errno } = driverError(error);
  return errno !== undefined && errno > 0 ? errno : undefined;
}

export function isAccessDenied(error: unknown): boolean {
  return [1044, 1142, 1143].includes(serverErrorOf(error) ?? 0);
}

export function isConnectionLimit(error: unknown): boolean {
  return [1040, 1203, 1226].includes(serverErrorOf(error) ?? 0);
}

export function isTableLocked(error: unknown): boolean {
  return serverErrorOf(error) === 1205;
}

/** Errors of functions that have no SQLSTATE of their own, as ranges of numbers. */
const rowErrors = [
  [1139, 1139], // a regular expression
  [1210, 1210], // wrong arguments
  [1300, 1300], // an invalid string
  [1411, 1411], // a wrong value for a function
  [1644, 1644], // SIGNAL in a stored function
  [1977, 1977], // MariaDB cannot convert a character
  [3033, 3055], // geometry
  [3140, 3158], // JSON
  [3513, 3514], // operands of bit operations
  [3685, 3700], // regular expressions
  [3854, 3854], // MySQL cannot convert a string
] as const;

/** Whether an expression has failed on the values of a row, so that the same query can succeed on other rows. */
export function isRowError(error: unknown): boolean {
  const errno = serverErrorOf(error);
  if (errno === undefined) return error instanceof CutValueError;
  // The classes of cardinality violations and of data exceptions.
  return (
    /^2[12]/.test(driverError(error).sqlState ?? '') || rowErrors.some(([from, to]) => errno >= from && errno <= to)
  );
}

function isTlsRefusal(error: unknown): boolean {
  const { code = '' } = driverError(error);
  const wasCut = /ECONNRESET|EPIPE|disconnected before/.test(messageOf(error));
  return /SSL|TLS|CERT/.test(code) && !wasCut;
}

/** Another reader has logged in with our server id, and the server has dropped us for it. */
function isDisplaced(error: unknown): boolean {
  return serverErrorOf(error) === 4052 || /same server_(uu)?id/.test(messageOf(error));
}

/** The server cannot send its binlog from the position that was asked for. */
export function isUnreadableBinlog(error: unknown): boolean {
  return serverErrorOf(error) === 1236 && !isDisplaced(error);
}

/** Whether the server has refused the statement as it is written, for its names, its types or a privilege. */
export function isStatementError(error: unknown): boolean {
  if (error instanceof TableChangedError) return true;
  const errno = serverErrorOf(error);
  if (errno === undefined || passingServerErrors.has(errno)) return false;
  return mismatchErrors.has(errno) || driverError(error).sqlState?.startsWith('42') === true;
}

/** Whether the server has given an error that is documented to pass. */
export function isPassingError(error: unknown): boolean {
  const isOfConnection = driverError(error).sqlState?.startsWith('08') === true;
  return isOfConnection || passingServerErrors.has(serverErrorOf(error) ?? 0);
}

/** Whether waiting and connecting again can help. That is assumed of every server error that is not known. */
export function isSourceUnavailable(error: unknown): boolean {
  if (error instanceof SourceUnavailableError) return true;
  if (error instanceof RowtideError || isTlsRefusal(error)) return false;
  const errno = serverErrorOf(error);
  const { fatal = false, code = '', sqlState = '' } = driverError(error);
  if (errno !== undefined) {
    const isOfSettings = settingErrors.has(errno) || sqlState.startsWith('28');
    return !(isOfSettings || isStatementError(error) || isRowError(error) || isUnreadableBinlog(error));
  }
  return (fatal && !code.includes('AUTH')) || code === 'PROTOCOL_CONNECTION_LOST';
}

export function accountOf({ user = '' }: ConnectionOptions): string {
  return `'${user.replaceAll("'", "''")}'@'%'`;
}

/** Gives the server's refusals their fix. Any other error is returned as it is. */
export function explainSourceError(error: unknown, connection: ConnectionOptions): unknown {
  if (error instanceof RowtideError) return error;
  const address = `${connection.host}:${connection.port}`;
  const refused = (fix: string): RowtideError =>
    new RowtideError(`The source at ${address} answered: ${messageOf(error)}`, fix, { cause: error });

  if (driverError(error).code === 'HANDSHAKE_NO_SSL_SUPPORT') {
    return new RowtideError(`The source at ${address} offers no TLS.`, 'Give it a certificate, or remove source.tls.');
  }
  if (isTlsRefusal(error)) {
    return new RowtideError(
      `TLS to the source at ${address} failed: ${messageOf(error)}`,
      connection.ssl === tlsIfOffered
        ? 'Mend TLS on the server. To connect with no encryption, set source.tls to false, or give --no-source-tls.'
        : 'Set source.tls.ca to the file of the CA that signed its certificate, and use a host name that the certificate lists.',
    );
  }
  switch (serverErrorOf(error)) {
    case 1045:
    case 1698:
      return refused(
        'Check the user name and the password in source.url. If the account requires TLS, set source.tls as well.',
      );
    case 1044:
    case 1142:
    case 1143:
    case 1227:
      return refused(`Run: GRANT SELECT, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${accountOf(connection)};`);
    case 1205:
      return refused('End the statement or the transaction that holds the lock on the table.');
    case 1049:
      return refused('Correct the name of the database at the end of source.url.');
    case 3159:
      return refused('Set source.tls to true, or source.tls.ca to the file of the CA.');
    case undefined:
      return driverError(error).code?.includes('AUTH')
        ? refused('Use an account with caching_sha2_password or mysql_native_password.')
        : error;
    default:
      return refused('Correct that on the server. Rowtide then goes on where it stopped.');
  }
}

/** For a command that reports a source that is unavailable, where `run` would wait for it. */
export function explainWithoutWaiting(error: unknown, connection: ConnectionOptions): unknown {
  if (!isSourceUnavailable(error)) return explainSourceError(error, connection);
  return new RowtideError(
    `The source at ${connection.host}:${connection.port} does not answer: ${messageOf(error)}`,
    'Start it, or correct source.url.',
  );
}

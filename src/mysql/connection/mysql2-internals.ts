/**
 * All that Rowtide takes from mysql2 beyond its public interface. This is why package.json names one exact version.
 * test/e2e/internals.test.ts tries each of these by name.
 */
import type { Connection, ConnectionOptions, Query } from 'mysql2';
import assert from 'node:assert';
import { connect, type Socket } from 'node:net';
import { tlsIfOffered } from './tls.js';

const tlsCapability = 0x800;

/** mysql2 reuses the object for the next packet, but not its bytes. */
export interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
  eofWarningCount(): number;
}

/** A state of a command: it takes a packet, and gives the state that takes the next. */
type State = (this: unknown, packet: Packet, connection: Connection) => unknown;

/** A socket for mysql2's `stream` option. */
export function connectTo({ host, port = 3306 }: ConnectionOptions): Socket {
  // mysql2 tells TLS no host when that is an IP address, and Node would then hold the certificate to "localhost".
  return Object.assign(connect({ host, port, noDelay: true }), { _host: host });
}

/** Gives `tlsIfOffered` its meaning. Call it in the turn in which the connection was made, before the server's greeting. */
export function negotiateTls(connection: Connection): void {
  const { config } = connection;
  if (config.ssl !== tlsIfOffered) return;
  const greeted = connection as Connection & { serverCapabilityFlags?: number };
  assert('serverCapabilityFlags' in greeted, 'mysql2 no longer has Connection.serverCapabilityFlags.');
  // mysql2 reads this after the greeting, and again to choose how the password is sent.
  Object.defineProperty(config, 'ssl', {
    get: () => ((greeted.serverCapabilityFlags ?? 0) & tlsCapability ? tlsIfOffered : false),
  });
}

export function socketOf(connection: Connection): Socket {
  const { stream } = connection as Connection & { stream?: Socket };
  assert(stream, 'mysql2 no longer has Connection.stream.');
  return stream;
}

/** Sends a query whose rows go to `onRow` as the server's bytes, before mysql2 has parsed or copied any. */
export function queryRaw(
  connection: Connection,
  sql: string,
  onRow: (packet: Packet) => void,
  onWarnings?: (count: number) => void,
): Query {
  // The parser that mysql2 would compile drops the connection at a column with a name such as __proto__.
  const statement = { sql, disableEval: true };
  const query = connection.query(statement);
  const states = query as unknown as { row?: State };
  const theirs = states.row;
  assert(theirs, 'mysql2 no longer has Query.row.');
  const ours: State = (packet, from) => {
    if (packet.isEOF()) {
      onWarnings?.(packet.eofWarningCount());
      return theirs.call(query, packet, from);
    }
    onRow(packet);
    return ours;
  };
  states.row = ours;
  return query;
}

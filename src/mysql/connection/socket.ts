import type { ConnectionOptions } from 'mysql2';
import { connect, type Socket } from 'node:net';

/** A socket for mysql2's `stream` option. */
export function connectTo({ host, port = 3306 }: ConnectionOptions): Socket {
  // mysql2 tells TLS no host when that is an IP address, and Node would then hold the certificate to "localhost".
  return Object.assign(connect({ host, port, noDelay: true }), { _host: host });
}

import type { SslOptions } from 'mysql2';
import { constants } from 'node:crypto';

/**
 * As the `ssl` of a connection, this stands for what MySQL's own client calls PREFERRED: TLS if the server offers it,
 * with any certificate. It keeps out whoever listens, and not whoever can pose as the server.
 *
 * The alternative is no encryption at all, so the old versions and ciphers that Node refuses are accepted here.
 */
export const tlsIfOffered: SslOptions & { secureOptions: number } = {
  rejectUnauthorized: false,
  minVersion: 'TLSv1',
  ciphers: 'DEFAULT:@SECLEVEL=0',
  secureOptions: constants.SSL_OP_LEGACY_SERVER_CONNECT,
};

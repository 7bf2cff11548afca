import { BlockList, isIP } from 'node:net';
import type { Config } from '../config/config.js';
import { UsageError } from '../support/errors.js';

const defaultPort = 9464;

const loopback = new BlockList();
loopback.addSubnet('127.0.0.0', 8);
loopback.addAddress('::1', 'ipv6');

export interface AdminAddress {
  host: string;
  port: number;
  /** Whether nobody asked for this port, so that another will do. */
  isDefault: boolean;
  token: string | undefined;
}

/** Of all names only `localhost` counts: any other can be made to point anywhere. */
export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === 'localhost' : loopback.check(host, family === 4 ? 'ipv4' : 'ipv6');
}

/**
 * Where the admin server is to listen, if anywhere. It refuses what would lay the rows open to a network.
 * @param byDefault whether there is one although the file names no address
 */
export function addressOf({ admin, context }: Config, { byDefault } = { byDefault: true }): AdminAddress | undefined {
  const { listen } = admin ?? {};
  if (listen === 'off' || (listen === undefined && !byDefault)) return undefined;
  // `${TOKEN:-}` gives an empty one.
  const token = admin?.token || undefined;
  const at = (key: string): string => context.file.at(['admin', key]);
  if (token !== undefined && !/^[!-~]{1,512}$/.test(token)) {
    throw new UsageError(
      `${at('token')} cannot be sent in a header.`,
      'Use up to 512 ASCII letters, digits and signs, with no spaces, such as the output of: openssl rand -hex 24',
    );
  }
  if (listen === undefined) return { host: '127.0.0.1', port: defaultPort, isDefault: true, token };

  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]:|([\w.-]+):)?(\d{1,5})$/i.exec(listen) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new UsageError(
      `${at('listen')} is not an address.`,
      'Write a host and a port, such as 127.0.0.1:9464 or "[::1]:9464", or off.',
    );
  }
  const named = bracketed ?? plain ?? 'localhost';
  const host = named.toLowerCase() === 'localhost' ? '127.0.0.1' : named;
  if (!isLoopback(host) && token === undefined) {
    throw new UsageError(
      `${at('listen')} is ${listen}, where other machines could read your rows, and there is no admin.token.`,
      'Set admin.token to a long secret, such as ${ROWTIDE_ADMIN_TOKEN}, or listen on 127.0.0.1.',
    );
  }
  return { host, port: Number(port), isDefault: false, token };
}

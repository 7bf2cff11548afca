import { loopbackCertificates } from './certificates.js';
import { launch } from './launch.js';
import { sourceHandle, syncAccount } from './source-handle.js';
import { flavourOf, loopback } from './types.js';
import type { Settings, Source, SourceHandle, SourceName, SourceOptions } from './types.js';

/** Starts an empty database server with stock settings, apart from a ROW binlog and what makes tests quick. */
export async function startSource(name: SourceName = 'mariadb-11.4', options: SourceOptions = {}): Promise<Source> {
  const certificates = options.tls === true ? await loopbackCertificates() : undefined;
  const settings = settingsFor(name, options);
  const handleAt = (port: number): SourceHandle =>
    sourceHandle({ name, host: loopback, port, caFile: certificates?.ca });

  const server = await launch({
    name,
    create: (provider, port) => provider.createSource({ name, port, settings, certificates }),
    probe: (port) => handleAt(port).runScript('SELECT 1'),
    setUp: (port) => handleAt(port).runScript(createAccount(name)),
  });
  return { ...handleAt(server.port), ...server };
}

function settingsFor(
  name: SourceName,
  { binlog = true, gtids, serverId = 1, tls = false, settings }: SourceOptions,
): Settings {
  const all: Settings = {
    'server-id': String(serverId),
    'max-allowed-packet': '128M',
    // Only a crash of the machine could tell the difference, and a commit no longer waits for the disk.
    'innodb-flush-log-at-trx-commit': '2',
    'sync-binlog': '0',
  };
  if (binlog) {
    Object.assign(all, { 'log-bin': 'binlog', 'binlog-format': 'ROW' });
  } else if (isMysql8OrLater(name)) {
    all['skip-log-bin'] = '';
  }
  // Given no certificate, MariaDB 11.4 makes one at every start, which can take ten seconds.
  if (name === 'mariadb-11.4' && !tls) all['skip-ssl'] = '';
  if (flavourOf(name) === 'mysql' && gtids !== undefined) {
    all['gtid-mode'] = all['enforce-gtid-consistency'] = gtids ? 'ON' : 'OFF';
  }
  // The server takes either spelling. With one spelling, the caller's flag replaces the default.
  for (const [flag, value] of Object.entries(settings ?? {})) all[flag.replaceAll('_', '-')] = value;
  return all;
}

function isMysql8OrLater(name: SourceName): boolean {
  return flavourOf(name) === 'mysql' && name !== 'mysql-5.7';
}

// Kept out of the binlog, so that a replica, which has the account already, does not stumble over it.
function createAccount(name: SourceName): string {
  const plugin = isMysql8OrLater(name) ? 'WITH caching_sha2_password' : '';
  return `
    SET sql_log_bin = 0;
    CREATE USER '${syncAccount.user}'@'%' IDENTIFIED ${plugin} BY '${syncAccount.password}';
    GRANT SELECT, REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO '${syncAccount.user}'@'%';`;
}

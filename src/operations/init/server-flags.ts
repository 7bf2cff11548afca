import {
  parseSinkUrl,
  parseSourceUrl,
  sinkOptionsOf,
  sourceOptionsOf,
  type ServerUrl,
} from '../../config/connections.js';
import type { KeyPath } from '../../config/yaml-file.js';
import type { SourceOptions } from '../../mysql/connection/source.js';
import { UsageError } from '../../support/errors.js';

/** The variables that hold the passwords, in a file that Rowtide writes and for a URL that has only a user. */
export const passwordVariables = { source: 'MYSQL_PASSWORD', sink: 'ELASTIC_PASSWORD' };

/** What `init` and a `run` without a file are told. */
export interface ServerFlags {
  source?: string;
  sink?: string;
  sourceCa?: string;
  /** False for a connection with no encryption. */
  sourceTls?: boolean;
  sinkCa?: string;
  tables?: string[];
}

export interface ServerSection {
  /** With its password. */
  url: string;
  tls?: { ca: string } | false;
  serverId?: number;
}

export interface Servers {
  source: ServerSection;
  sink: ServerSection;
}

/** @param password as it is to stand in the URL */
export function spellUrl({ url, user }: Omit<ServerUrl, 'password'>, password: string): string {
  const credentials = user ? `${encodeURIComponent(user)}${password && `:${password}`}@` : '';
  return `${url.protocol}//${credentials}${url.host}${url.pathname.replace(/\/$/, '')}`;
}

export function readServerFlags(flags: ServerFlags): { servers: Servers; options: SourceOptions; database: string } {
  if (flags.source === undefined || flags.sink === undefined) {
    throw new UsageError(
      'Both --source and --sink are needed.',
      'Give them as: --source mysql://user:password@host:3306/database --sink http://host:9200',
    );
  }
  const sectionOf = (given: ServerUrl, variable: string, ca: string | undefined): ServerSection => ({
    url: spellUrl(given, encodeURIComponent(given.password || (process.env[variable] ?? ''))),
    tls: ca === undefined ? undefined : { ca },
  });
  const source = sectionOf(parseSourceUrl(flags.source, '--source'), passwordVariables.source, flags.sourceCa);
  if (flags.sourceTls === false) {
    if (source.tls)
      throw new UsageError('--source-ca asks for TLS, and --no-source-tls for none.', 'Remove one of them.');
    source.tls = false;
  }
  const sink = sectionOf(parseSinkUrl(flags.sink, '--sink'), passwordVariables.sink, flags.sinkCa);

  const locations = { at: ([side, key]: KeyPath) => `--${String(side)}${key === 'tls' ? '-ca' : ''}` };
  const options = sourceOptionsOf(source, '.', locations);
  // Only so that a wrong flag is refused now, and under its own name.
  sinkOptionsOf({ ...sink, url: [sink.url] }, '.', locations);
  const { database } = options.connection;
  if (database === undefined) throw new UsageError('--source names no database.', 'End it with /database.');
  return { servers: { source, sink }, options, database };
}

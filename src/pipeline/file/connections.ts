import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import type { SourceOptions } from '../../mysql/source.js';
import type { SinkOptions } from '../../search/client.js';
import { UsageError } from '../../support/errors.js';
import type { PipelineSections, TlsSection } from './schema.js';
import type { RawFile } from './yaml-file.js';

interface ServerUrl {
  /** Without credentials. */
  url: URL;
  user?: string;
  password?: string;
}

interface Tls {
  ca?: string;
  cert?: string;
  key?: string;
  rejectUnauthorized: boolean;
  verifyIdentity: boolean;
}

/** A password may hold `@`, `#`, `/` or a lone `%` as it is: the credentials end at the last `@`. */
export function parseServerUrl(given: string, schemes: string[], example: string, at: string): ServerUrl {
  const [, scheme = '', credentials, rest = ''] = /^(\w+):\/\/(?:([^]*)@)?([^]*)$/.exec(given.trim()) ?? [];
  const bare = `${scheme}://${rest}`;
  const url = schemes.includes(scheme.toLowerCase()) && URL.canParse(bare) ? new URL(bare) : undefined;
  if (!url?.hostname) throw new UsageError(`${at} is not a URL of the right kind.`, `Write it as ${example}`);
  if (url.search || url.hash) {
    throw new UsageError(
      `${at} has parameters, which Rowtide does not read.`,
      'Remove them. TLS is set with the key tls.',
    );
  }
  const [user, ...password] = credentials?.split(':').map(percentDecoded) ?? [];
  return { url, user, password: password.join(':') };
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function tlsOf(section: TlsSection | undefined, side: string, baseDir: string, file: RawFile): Tls | undefined {
  if (!section) return undefined;
  const { verify = 'identity', ...files } = section === true ? {} : section;
  const read = (key: 'ca' | 'cert' | 'key'): string | undefined => {
    const name = files[key];
    try {
      const pem =
        name === undefined || name.includes('-----BEGIN') ? name : readFileSync(path.resolve(baseDir, name), 'utf8');
      if (pem?.includes('-----BEGIN') !== false) return pem;
    } catch {
      // The same fix serves a missing file and a wrong one.
    }
    throw new UsageError(
      `${file.at([side, 'tls', key])} names no readable PEM file.`,
      'Give its path, from the folder of the pipeline file.',
    );
  };
  const checks = { rejectUnauthorized: verify !== 'none', verifyIdentity: verify === 'identity' };
  return { ca: read('ca'), cert: read('cert'), key: read('key'), ...checks };
}

export function sourceOptionsOf(source: PipelineSections['source'], baseDir: string, file: RawFile): SourceOptions {
  const example = 'mysql://user:password@host:3306/database';
  const { url, user, password } = parseServerUrl(source.url, ['mysql', 'mariadb'], example, file.at(['source', 'url']));
  const timeoutMs = (source.timeoutSeconds ?? 15) * 1000;
  return {
    connection: {
      host: url.hostname.replace(/^\[|\]$/g, ''),
      port: Number(url.port || 3306),
      user,
      password,
      database: percentDecoded(url.pathname.replace(/^\/|\/$/g, '')) || undefined,
      ssl: tlsOf(source.tls, 'source', baseDir, file),
      connectTimeout: timeoutMs,
      // Without TLS, caching_sha2_password encrypts the password with a key that the server sends.
      allowPublicKeyRetrieval: true,
    },
    // Far from the small numbers that real replicas are given.
    serverId: source.serverId ?? randomInt(2 ** 30, 2 ** 32),
    timeoutMs,
    commitDelayMs: source.commitDelayMs ?? 1000,
  };
}

export function sinkOptionsOf(sink: PipelineSections['sink'], baseDir: string, file: RawFile): SinkOptions {
  const at = file.at(['sink', 'url']);
  const nodes = sink.url.map((url) => parseServerUrl(url, ['http', 'https'], 'https://user:password@host:9200', at));
  const { user: username, password = '' } = nodes.find(({ user }) => user) ?? {};
  const tls = tlsOf(sink.tls, 'sink', baseDir, file);
  if (tls && nodes.some(({ url }) => url.protocol !== 'https:')) {
    throw new UsageError(`${at} begins with http://, though sink.tls is set.`, 'Begin it with https://.');
  }
  const { verifyIdentity, ...rest } = tls ?? { verifyIdentity: true };
  return {
    nodes: nodes.map(({ url }) => url.href.replace(/\/$/, '')),
    auth: sink.apiKey ? { apiKey: sink.apiKey } : username ? { username, password } : undefined,
    tls: verifyIdentity ? rest : { ...rest, checkServerIdentity: () => undefined },
    timeoutMs: (sink.timeoutSeconds ?? 90) * 1000,
  };
}

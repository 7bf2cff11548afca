import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import path from 'node:path';
import { createSecureContext, type ConnectionOptions } from 'node:tls';
import type { SinkOptions } from '../elasticsearch/client.js';
import type { SourceOptions } from '../mysql/connection/source.js';
import { tlsIfOffered } from '../mysql/connection/tls.js';
import { accessKeyPattern, isLoopback, parseListenAddress } from '../support/address.js';
import { UsageError } from '../support/errors.js';
import { endpointPattern } from './rocketmq-address.js';
import type { RocketMqOptions } from './rocketmq-options.js';
import type { PipelineSections, RocketMqSection, TlsSection } from './schema.js';
import type { Locations } from './yaml-file.js';

export interface ServerUrl {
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
function parseServerUrl(given: string, schemes: string[], example: string, at: string): ServerUrl {
  const [, scheme = '', credentials, rest = ''] = /^(\w+):\/\/(?:([^]*)@)?([^]*)$/.exec(given.trim()) ?? [];
  const bare = `${scheme}://${rest}`;
  const url = schemes.includes(scheme.toLowerCase()) && URL.canParse(bare) ? new URL(bare) : undefined;
  if (!url?.hostname) {
    throw new UsageError(
      `${at} is not a URL of the right kind.`,
      `Write it as ${example}, in quotes if it holds a space.`,
    );
  }
  if (url.search || url.hash) {
    throw new UsageError(
      `${at} has parameters, which Rowtide does not read.`,
      'Remove them. TLS is set with the key tls.',
    );
  }
  const [user, ...password] = credentials?.split(':').map(percentDecoded) ?? [];
  return { url, user, password: password.join(':') };
}

export function parseSourceUrl(given: string, at: string): ServerUrl {
  return parseServerUrl(given, ['mysql', 'mariadb'], 'mysql://user:password@host:3306/database', at);
}

export function parseSinkUrl(given: string, at: string): ServerUrl {
  return parseServerUrl(given, ['http', 'https'], 'https://user:password@host:9200', at);
}

function percentDecoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

function tlsOf(section: TlsSection | undefined, side: string[], baseDir: string, file: Locations): Tls | undefined {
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
      `${file.at([...side, 'tls', key])} names no readable PEM file.`,
      'Give its path, from the folder of the pipeline file.',
    );
  };
  const pems = { ca: read('ca'), cert: read('cert'), key: read('key') };
  if ((pems.cert ?? pems.key) !== undefined && !isKeyPair(pems)) {
    throw new UsageError(
      `${file.at([...side, 'tls'])} has no usable ${side.includes('serve') ? 'server' : 'client'} certificate.`,
      'Give both cert and its key, the key without a passphrase.',
    );
  }
  return { ...pems, rejectUnauthorized: verify !== 'none', verifyIdentity: verify === 'identity' };
}

function nodeTlsOf({ verifyIdentity, ...rest }: Tls): ConnectionOptions {
  return verifyIdentity ? rest : { ...rest, checkServerIdentity: () => undefined };
}

function isKeyPair({ cert, key }: Pick<Tls, 'cert' | 'key'>): boolean {
  try {
    return Boolean(cert && key && createSecureContext({ cert, key }));
  } catch {
    return false;
  }
}

export function sourceOptionsOf(source: PipelineSections['source'], baseDir: string, file: Locations): SourceOptions {
  const { url, user, password } = parseSourceUrl(source.url, file.at(['source', 'url']));
  const host = url.hostname.replace(/^\[|\]$/g, '');
  const byDefault = source.tls === undefined && !isLoopback(host) ? tlsIfOffered : undefined;
  const timeoutMs = (source.timeoutSeconds ?? 15) * 1000;
  return {
    connection: {
      host,
      port: Number(url.port || 3306),
      user,
      password,
      database: percentDecoded(url.pathname.replace(/^\/|\/$/g, '')) || undefined,
      ssl: tlsOf(source.tls, ['source'], baseDir, file) ?? byDefault,
      connectTimeout: timeoutMs,
      // Without TLS, caching_sha2_password encrypts the password with a key that the server sends. Whoever could
      // swap that key could also pose as the server under TLS that is not verified, so refusing it would protect nothing.
      allowPublicKeyRetrieval: true,
    },
    // Far from the small numbers that real replicas are given.
    serverId: source.serverId ?? randomInt(2 ** 30, 2 ** 32),
    timeoutMs,
    commitDelayMs: source.commitDelayMs ?? 1000,
  };
}

/** A Cloud ID is a label, a colon, and the base64 of `domain$elasticsearch$kibana`. Each of the three can have a port. */
function urlOfCloudId(cloudId: string, at: string): string {
  const decoded = Buffer.from(cloudId.slice(cloudId.lastIndexOf(':') + 1), 'base64').toString();
  const [, domain, port = '', id, ownPort] = /^([\w.-]+)(:\d+)?\$([\w-]+)(:\d+)?(?:\$|$)/.exec(decoded) ?? [];
  if (id !== undefined) return `https://${id}.${domain}${ownPort ?? port}`;
  throw new UsageError(
    `${at} is not a Cloud ID.`,
    "Copy it whole from the deployment's page in the Elastic Cloud console.",
  );
}

export function sinkOptionsOf(sink: PipelineSections['sink'], baseDir: string, file: Locations): SinkOptions {
  const at = file.at(['sink', 'url']);
  if (sink.url && sink.cloudId !== undefined)
    throw new UsageError(`${at} and sink.cloudId are both set.`, 'Keep one of them.');
  const urls = sink.cloudId === undefined ? sink.url : [urlOfCloudId(sink.cloudId, file.at(['sink', 'cloudId']))];
  if (!urls)
    throw new UsageError(
      `${at} is missing.`,
      'Give the address of the search server, or sink.cloudId for Elastic Cloud.',
    );
  const nodes = urls.map((url) => parseSinkUrl(url, at));
  const { user: username, password = '' } = nodes.find(({ user }) => user) ?? {};
  const tls = tlsOf(sink.tls, ['sink'], baseDir, file);
  if (tls && nodes.some(({ url }) => url.protocol !== 'https:')) {
    throw new UsageError(`${at} begins with http://, though sink.tls is set.`, 'Begin it with https://.');
  }
  const apiKey = sink.apiKey?.trim();
  if (apiKey && !/^[\w+/=-]+$/.test(apiKey)) {
    throw new UsageError(
      `${file.at(['sink', 'apiKey'])} is not an encoded API key.`,
      'Give the value that the server calls "encoded", which is the base64 of id:key.',
    );
  }
  if (sink.aws?.service === 'aoss' || nodes.some(({ url }) => url.hostname.endsWith('.aoss.amazonaws.com'))) {
    throw new UsageError(
      `${file.at(['sink'])} is Amazon OpenSearch Serverless. That has no refresh, so Rowtide could not tell when a change is searchable, or what is in an index.`,
      'Use a domain of Amazon OpenSearch Service.',
    );
  }
  if (sink.aws && (apiKey ?? username))
    throw new UsageError(
      `${file.at(['sink', 'aws'])} signs requests, which then take no password or API key.`,
      'Remove those, or sink.aws.',
    );
  return {
    aws: sink.aws && { region: sink.aws.region, service: 'es' },
    nodes: nodes.map(({ url }) => url.href.replace(/\/$/, '')),
    auth: apiKey ? { apiKey } : username ? { username, password } : undefined,
    tls: tls ? nodeTlsOf(tls) : {},
    timeoutMs: (sink.timeoutSeconds ?? 90) * 1000,
  };
}

export function rocketMqOptionsOf(section: RocketMqSection, baseDir: string, file: Locations): RocketMqOptions {
  const keys = ['broker', 'rocketmq'];
  const refuse = (key: string, problem: string, fix: string): never => {
    throw new UsageError(`${file.at([...keys, key])} ${problem}`, fix);
  };
  // RocketMQ's own clients take several in one string.
  const endpoints = section.endpoints.flatMap((each) => each.split(/[;,]/).flatMap((part) => part.trim() || []));
  const isAddress = (endpoint: string): boolean => Number(endpointPattern.exec(endpoint)?.[3]) <= 65_535;
  if (endpoints.length === 0 || !endpoints.every(isAddress)) {
    refuse('endpoints', 'is not host:port.', "Name the gRPC port of RocketMQ's proxy, such as mq.example.com:8081.");
  }
  const { namespace, accessKey, secretKey } = section;
  if (namespace !== undefined && !/^[\w-]{1,40}$/.test(namespace)) {
    refuse('namespace', 'cannot begin the name of a topic.', 'Use up to 40 ASCII letters, digits, - and _.');
  }
  if ((accessKey === undefined) !== !secretKey || !/^[!-~]*$/.test(accessKey ?? '')) {
    const key = accessKey === undefined ? 'secretKey' : 'accessKey';
    refuse(key, 'is no usable account.', 'Give both accessKey, in ASCII without spaces, and secretKey; or neither.');
  }
  const tls = tlsOf(section.tls, keys, baseDir, file);
  return {
    endpoints,
    tls: tls && nodeTlsOf(tls),
    credentials: accessKey !== undefined && secretKey ? { accessKey, secretKey } : undefined,
    timeoutMs: (section.timeoutSeconds ?? 10) * 1000,
  };
}

export interface ServeConfig {
  listen?: string;
  accessKeys?: Record<string, string>;
  tls?: { cert: string; key: string };
}

/** A key with nothing under it asks for the defaults. */
export function serveOptionsOf(
  broker: PipelineSections['broker'],
  baseDir: string,
  file: Locations,
): ServeConfig | undefined {
  if (broker?.serve === undefined) return undefined;
  const { listen, accessKeys, tls } = broker.serve ?? {};
  const at = (...keys: string[]): string => file.at(['broker', 'serve', ...keys]);
  if (broker.rocketmq) {
    throw new UsageError(`${at()} is for the embedded broker, and this pipeline uses RocketMQ.`, 'Remove one of them.');
  }
  const host = listen === undefined ? 'localhost' : parseListenAddress(listen)?.host;
  if (host === undefined) {
    throw new UsageError(`${at('listen')} is not an address.`, 'Write a host and a port, such as 127.0.0.1:8081.');
  }
  const entries = Object.entries(accessKeys ?? {});
  if (accessKeys && (entries.length === 0 || entries.some(([key, secret]) => !accessKeyPattern.test(key) || !secret))) {
    const fix = 'Write a line "KEY: SECRET" for each, with letters, digits and _ . @ - in the key.';
    throw new UsageError(`${at('accessKeys')} has no key, a wrong key or an empty secret.`, fix);
  }
  if (!accessKeys && !isLoopback(host)) {
    throw new UsageError(
      `${at('listen')} is ${listen}, where other machines could read your rows, and there are no accessKeys.`,
      'Add broker.serve.accessKeys, or listen on 127.0.0.1.',
    );
  }
  const { cert, key } = tlsOf(tls, ['broker', 'serve'], baseDir, file) ?? {};
  return { listen, accessKeys, tls: cert && key ? { cert, key } : undefined };
}

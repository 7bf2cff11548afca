import type { Connection } from 'mysql2/promise';

export const sourceNames = [
  'mariadb-11.4',
  'mariadb-10.11',
  'mysql-5.7',
  'mysql-8.0',
  'mysql-8.4',
  'mysql-9.7',
] as const;
export const sinkNames = [
  'elasticsearch-8',
  'elasticsearch-7',
  'elasticsearch-9',
  'opensearch-2',
  'opensearch-3',
] as const;

export type SourceName = (typeof sourceNames)[number];
export type SinkName = (typeof sinkNames)[number];
export type Flavour = 'mysql' | 'mariadb';
export type Settings = Record<string, string>;

/** Every server listens here and nowhere else. */
export const loopback = '127.0.0.1';

export function flavourOf(name: SourceName): Flavour {
  return name.startsWith('mariadb') ? 'mariadb' : 'mysql';
}

export function isOpenSearch(name: SinkName): boolean {
  return name.startsWith('opensearch');
}

export interface Lifecycle {
  /** Shuts the server down cleanly. Its data and its port stay reserved. */
  stop(): Promise<void>;
  /** Ends it as a crash would. */
  kill(): Promise<void>;
  /** Starts a stopped server on the same data and port, and returns when it answers. */
  start(): Promise<void>;
  /** Ends the server and deletes its data. It may be called twice. */
  destroy(): Promise<void>;
}

export interface SourceOptions {
  /** Server flags without their dashes, such as `{ 'binlog-row-metadata': 'FULL' }`. They win over all others. */
  settings?: Settings;
  /** The default is the server's own: off on MySQL 5.7, 8.0 and 8.4, on on 9.7. MariaDB always has GTIDs. */
  gtids?: boolean;
  binlog?: boolean;
  serverId?: number;
  /** Serves a certificate for 127.0.0.1 and localhost, signed by `caFile`. */
  tls?: boolean;
}

/** Where a source is. It is plain data, so that it can be handed to another process. */
export interface SourceAddress {
  readonly name: SourceName;
  readonly host: string;
  readonly port: number;
  readonly caFile?: string;
}

export interface SourceHandle extends SourceAddress {
  readonly flavour: Flavour;
  /** The URL of the account that has only SELECT, REPLICATION SLAVE and REPLICATION CLIENT. */
  url(database: string): string;
  adminUrl(database?: string): string;
  /** Opens an administrator's connection that takes several statements at once. The caller ends it. */
  connect(database?: string): Promise<Connection>;
  /** Runs a script as the command-line client would, DELIMITER included. */
  runScript(sqlText: string, database?: string): Promise<void>;
}

export interface Source extends SourceHandle, Lifecycle {
  /** Where a replica reaches this server, which in a container is not where the tests do. */
  peerAddress(): Promise<Endpoint>;
}

export interface SinkOptions {
  settings?: Settings;
  /** TLS signed by `caFile`, with basic authentication. Elasticsearch gets API keys too, and OpenSearch its ingest processors. */
  secure?: boolean;
  heapMb?: number;
  /** Runs the JVM as a production node does, which starts more slowly. */
  isForSpeed?: boolean;
}

export interface SinkHandle {
  readonly name: SinkName;
  readonly url: string;
  readonly caFile?: string;
  readonly username?: string;
  readonly password?: string;
}

export interface Sink extends SinkHandle, Lifecycle {}

export interface Endpoint {
  host: string;
  port: number;
}

/** Paths of PEM files. */
export interface Certificates {
  ca: string;
  cert: string;
  key: string;
}

export interface SourcePlan {
  name: SourceName;
  port: number;
  settings: Settings;
  certificates?: Certificates;
}

export interface SinkPlan {
  name: SinkName;
  port: number;
  settings: Settings;
  heapMb: number;
  isForSpeed: boolean;
  /** The text of files for the server's configuration folder, by name. */
  configFiles: Record<string, string>;
}

/** A server as a provider sees it: `start` returns when it is launched, which is before it answers. */
export interface Instance extends Lifecycle {
  isRunning(): Promise<boolean>;
  recentOutput(): Promise<string>;
  peerAddress(): Promise<Endpoint>;
}

/** A way to run servers. A source has a root account with no password. */
export interface Provider {
  createSource(plan: SourcePlan): Promise<Instance>;
  createSink(plan: SinkPlan): Promise<Instance>;
}

import mysql, { type Connection, type ConnectionOptions, type FieldPacket } from 'mysql2';
import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Column } from '../../model/table.js';
import { Cells } from '../query/cells.js';
import { resultColumnOf } from '../query/result-column.js';
import type { Dialect } from '../query/sql-tokens.js';
import { negotiateTls, queryRaw, socketOf, type Packet } from './mysql2-internals.js';
import { CutValueError } from './source-errors.js';

export type Flavour = 'mysql' | 'mariadb';

export interface Session {
  readonly flavour: Flavour;
  /** 8.0.15 is 80015, and 11.4.5 is 110405. */
  readonly version: number;
  /** Such as `TLSv1.3`. Undefined where the connection is not encrypted. */
  readonly tlsVersion: string | undefined;
  /** How the server reads the quotes in users' SQL. */
  readonly dialect: Dialect;
  /** For what the server says about itself: cells are taken to be UTF-8. */
  query(sql: string): Promise<Record<string, string | null>[]>;
  /**
   * Streams rows as the text protocol has them, with each string in its column's own character set.
   * @throws CutValueError after the last row
   */
  scan(sql: string, onRow: (cells: Cells) => void): Promise<void>;
  /** The types of a query's result columns. */
  describe(sql: string): Promise<Column[]>;
  /** For a task that has the server print SQL, which then has the same quotes on every server. */
  withStandardQuotes<T>(task: () => Promise<T>): Promise<T>;
}

/** A statement on its way, and the server's number of its connection. */
export interface RunningQuery {
  connectionId: number;
  sql: string;
}

export interface OpenSession extends Session {
  /** When, by `Date.now()`, a statement was last sent to an idle server or bytes were last seen to arrive. */
  readonly lastActivityMs: number;
  /** Whether the connection is lost or closed, so that every call rejects. */
  readonly closed: boolean;
  /** The scan that was under way when that happened. The server does not notice until it has rows to send. */
  readonly abandoned: RunningQuery | undefined;
  /** Rejects the calls in flight, and waits for nothing. */
  close(): void;
}

// A key can hold an impossible date, and has to be found again.
const ownModes = ['ALLOW_INVALID_DATES'];
/** These decide what users' SQL means, and not how values are printed, so they are taken from the server. */
const dialectModes = [
  'ANSI_QUOTES',
  'NO_BACKSLASH_ESCAPES',
  'PIPES_AS_CONCAT',
  'HIGH_NOT_PRECEDENCE',
  'IGNORE_SPACE',
  'REAL_AS_FLOAT',
  'NO_UNSIGNED_SUBTRACTION',
];

function setModes(modes: string[]): string {
  return `sql_mode = '${[...ownModes, ...modes].join(',')}'`;
}

const maxConcatBytes = 32 << 20;
/** MySQL's default, under which such a list is described as a string and not as a long text. */
const describedConcatBytes = 1024;
const cutValueWarning = '1260';

// Every other setting that changes what a SELECT returns is pinned, because the server's defaults can be anything.
const settings = [
  'NAMES utf8mb4',
  // Strings arrive as stored, which is how the binlog has them, so that one decoder serves both.
  'character_set_results = binary',
  "time_zone = '+00:00'",
  setModes([]),
  'autocommit = 1',
  // Otherwise a COMMIT begins the next transaction, or ends the connection.
  "completion_type = 'NO_CHAIN'",
  'sql_auto_is_null = 0',
  'sql_big_selects = 1',
  'sql_select_limit = 18446744073709551615',
  'sql_quote_show_create = 1',
  // A sort that no index serves looks at only this much of each value, and needs room for fifteen such keys.
  'max_sort_length = 32768',
  'sort_buffer_size = 4194304',
  `group_concat_max_len = ${maxConcatBytes}`,
  // A query that waits behind an ALTER would keep its connection from the indexes of other tables.
  'lock_wait_timeout = 1',
];

export async function openSession(options: ConnectionOptions): Promise<OpenSession> {
  const session = new ConnectedSession(mysql.createConnection({ ...options, charset: 'UTF8MB4_GENERAL_CI' }));
  try {
    await session.setUp();
    return session;
  } catch (error) {
    session.close();
    throw error;
  }
}

class ConnectedSession implements OpenSession {
  flavour: Flavour = 'mysql';
  version = 0;
  abandoned: RunningQuery | undefined;
  private connectionId = 0;
  private modes: string[] = [];
  private readonly scans: string[] = [];
  private readonly calls = new Set<(error: Error) => void>();
  private failure: Error | undefined;
  private activityMs = Date.now();
  private bytesSeen = 0;

  constructor(private readonly connection: Connection) {
    negotiateTls(connection);
    connection.on('error', (error: Error) => this.fail(error));
  }

  get dialect(): Dialect {
    const { modes } = this;
    return { ansiQuotes: modes.includes('ANSI_QUOTES'), noBackslashEscapes: modes.includes('NO_BACKSLASH_ESCAPES') };
  }

  get tlsVersion(): string | undefined {
    const { socket } = this;
    return socket instanceof TLSSocket ? (socket.getProtocol() ?? undefined) : undefined;
  }

  get closed(): boolean {
    return this.failure !== undefined;
  }

  // Counting the socket's bytes costs nothing per row, and sees progress inside one huge row.
  get lastActivityMs(): number {
    if (this.socket.bytesRead !== this.bytesSeen) this.noteActivity();
    return this.activityMs;
  }

  async setUp(): Promise<void> {
    const [[server]] = await Promise.all([
      this.query('SELECT VERSION() AS version, CONNECTION_ID() AS id, @@GLOBAL.sql_mode AS modes'),
      this.query(`SET ${settings.join(', ')}`),
      this.query('SET SESSION TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY'),
    ]);
    const version = server?.version ?? '';
    const [major = 0, minor = 0, patch = 0] = version.split('.').map((part) => parseInt(part, 10));
    this.flavour = /mariadb/i.test(version) ? 'mariadb' : 'mysql';
    this.version = major * 10_000 + minor * 100 + patch;
    this.connectionId = Number(server?.id);
    this.modes = (server?.modes ?? '').split(',').filter((mode) => dialectModes.includes(mode));
    if (this.modes.length > 0) await this.query(`SET ${setModes(this.modes)}`);
    if (this.flavour === 'mysql' && this.version >= 80030) {
      // A generated primary key is in every row event, even where the server is told to hide it.
      await this.query('SET show_gipk_in_create_table_and_information_schema = ON');
    }
  }

  async query(sql: string): Promise<Record<string, string | null>[]> {
    const rows: Record<string, string | null>[] = [];
    const text = (bytes: Buffer, start: number, end: number): string => bytes.toString('utf8', start, end);
    await this.run(sql, (cells, fields) => {
      rows.push(Object.fromEntries(fields.map(({ name }, ordinal) => [name, cells.convert(ordinal, text)])));
    });
    return rows;
  }

  async scan(sql: string, onRow: (cells: Cells) => void): Promise<void> {
    const scanning = /GROUP_CONCAT|JSON_\w+AGG/i.test(sql) ? this.runUncut(sql, onRow) : this.run(sql, onRow);
    this.scans.push(sql);
    await scanning.finally(() => this.scans.shift());
  }

  async withStandardQuotes<T>(task: () => Promise<T>): Promise<T> {
    if (this.modes.length === 0) return task();
    await this.query(`SET ${setModes([])}`);
    try {
      return await task();
    } finally {
      await this.query(`SET ${setModes(this.modes)}`);
    }
  }

  async describe(sql: string): Promise<Column[]> {
    // While results are binary, the server says that every string is. The three are queued together, and run in turn.
    const [, fields] = await Promise.all([
      this.query(`SET character_set_results = NULL, group_concat_max_len = ${describedConcatBytes}`),
      this.run(sql, () => undefined),
      this.query(`SET character_set_results = binary, group_concat_max_len = ${maxConcatBytes}`),
    ]);
    return fields.map(resultColumnOf);
  }

  close(): void {
    // Saying goodbye keeps "Aborted connection" out of the server's log.
    if (!this.closed && this.calls.size === 0) this.connection.end(() => undefined);
    this.fail(Object.assign(new Error('The connection was closed.'), { code: 'PROTOCOL_CONNECTION_LOST' }));
  }

  private get socket(): Socket {
    return socketOf(this.connection);
  }

  private noteActivity(): void {
    this.bytesSeen = this.socket.bytesRead;
    this.activityMs = Date.now();
  }

  /** Of a list that it has cut, the server gives only a warning, and it keeps only its first warnings. */
  private async runUncut(sql: string, onRow: (cells: Cells) => void): Promise<void> {
    let [warnings, longestBytes] = [0, 0];
    const measured = (cells: Cells): void => {
      longestBytes = Math.max(longestBytes, cells.byteLength);
      onRow(cells);
    };
    await this.run(sql, measured, (count) => (warnings = count));
    const kept = warnings > 0 ? await this.query('SHOW WARNINGS') : [];
    const mayHaveMissedIt = kept.length < warnings && longestBytes > maxConcatBytes / 2;
    if (mayHaveMissedIt || kept.some(({ Code }) => Code === cutValueWarning))
      throw new CutValueError(`a GROUP_CONCAT is longer than ${maxConcatBytes >> 20} MiB, and the server has cut it`);
  }

  private run(
    sql: string,
    onRow: (cells: Cells, fields: FieldPacket[]) => void,
    onWarnings?: (count: number) => void,
  ): Promise<FieldPacket[]> {
    return new Promise((resolve, reject) => {
      if (this.failure) return reject(this.failure);
      if (this.calls.size === 0) this.noteActivity();
      this.calls.add(reject);

      let fields: FieldPacket[] = [];
      let failure: Error | undefined;
      const cells = new Cells();
      const take = ({ buffer, offset, end }: Packet): void => {
        try {
          if (!failure && !this.failure) onRow(cells.point(buffer, offset, end), fields);
        } catch (error) {
          // The rest of the result is still read, so that the connection stays usable.
          failure = error as Error;
        }
      };
      const query = queryRaw(this.connection, sql, take, onWarnings);
      query.on('fields', (given?: FieldPacket[]) => (fields = given ?? []));
      query.on('error', (error) => (error.fatal ? this.fail(error) : (failure ??= error)));
      query.on('end', () => {
        this.calls.delete(reject);
        if (failure) reject(failure);
        else resolve(fields);
      });
    });
  }

  private fail(error: Error): void {
    if (this.failure) return;
    this.failure = Object.assign(error, { fatal: true });
    const [sql] = this.scans;
    if (sql !== undefined) this.abandoned = { connectionId: this.connectionId, sql };
    for (const reject of this.calls) reject(error);
    this.calls.clear();
    // mysql2 only half-closes, which never finishes on a dead link.
    setImmediate(() => this.socket.destroy());
  }
}

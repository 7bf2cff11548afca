import type { Connection } from 'mysql2/promise';
import { expect } from 'vitest';
import { EventDecoder } from '../../../src/mysql/binlog/event-decoder.js';
import type { BinlogEvent, TableMapEvent } from '../../../src/mysql/binlog/events.js';
import { compileRowDecoder } from '../../../src/mysql/binlog/row-decoder.js';
import { ReplicationSession } from '../../../src/mysql/connection/replication-session.js';
import { readTables } from '../../../src/mysql/schema/read-tables.js';
import { binlogEnd } from '../../../src/mysql/connection/server.js';
import { openSession, type OpenSession } from '../../../src/mysql/connection/session.js';
import { quoteName } from '../../../src/mysql/query/sql.js';
import { type ChunkOptions, type KeyCursor, readChunk } from '../../../src/mysql/query/table-reader.js';
import type { Selection, Table } from '../../../src/model/table.js';
import { flavourOf } from '../../../scripts/servers/types.js';
import { type Source, type SourceName, startSource } from '../../servers/index.js';
import { plainChange, plainRow, type PlainChange, type PlainRow } from '../../helpers/plain-rows.js';

export type RowMetadata = 'FULL' | 'MINIMAL' | 'NO_LOG';
type Work = string | (() => Promise<void>);

/** Printed with each failure. Set SEED to try another. */
export const seed = Number(process.env.SEED ?? 20240229);

export function everything({ columns }: Table): Selection {
  const ordinals = columns.map((_, ordinal) => ordinal);
  return { json: ordinals, text: ordinals };
}

/** A server of its own, written to as its administrator and read with Rowtide's three privileges. */
export class Lab {
  readonly database = 'lab';
  readonly isMariadb: boolean;
  readonly metadataModes: RowMetadata[];
  source!: Source;
  admin!: Connection;
  session!: OpenSession;
  private nextServerId = 1000;

  constructor(readonly name: SourceName) {
    this.isMariadb = flavourOf(name) === 'mariadb';
    const modes: RowMetadata[] = this.isMariadb ? ['FULL', 'MINIMAL', 'NO_LOG'] : ['FULL', 'MINIMAL'];
    this.metadataModes = name === 'mysql-5.7' ? ['NO_LOG'] : modes;
  }

  async start(): Promise<void> {
    // Defaults that would change what a SELECT returns, if the session did not set its own.
    const settings = { 'default-time-zone': '+05:45', 'sql-mode': 'ANSI,NO_BACKSLASH_ESCAPES,PAD_CHAR_TO_FULL_LENGTH' };
    this.source = await startSource(this.name, { settings, ...(this.name === 'mysql-5.7' && { gtids: true }) });
    this.admin = await this.source.connect();
    await this.run(`SET NAMES utf8mb4, sql_mode = 'ALLOW_INVALID_DATES', time_zone = '+00:00'`);
    this.session = await this.openSession();
  }

  async stop(): Promise<void> {
    this.session?.close();
    this.admin?.destroy();
    await this.source?.destroy();
  }

  /** An empty database, and the least row metadata that the server can write. */
  async reset(): Promise<void> {
    await this.run(`DROP DATABASE IF EXISTS lab; CREATE DATABASE lab CHARACTER SET utf8mb4; USE lab;
      SET binlog_row_image = FULL`);
    await this.useMetadata(this.metadataModes.at(-1)!);
  }

  openSession(): Promise<OpenSession> {
    return openSession(this.account());
  }

  async run(sql: string): Promise<void> {
    await this.admin.query(sql);
  }

  /** Through the binary protocol, which Rowtide does not use. */
  async select<Cells = unknown[]>(sql: string): Promise<Cells[]> {
    const [rows] = await this.admin.execute({ sql, rowsAsArray: true });
    return rows as Cells[];
  }

  async useMetadata(mode: RowMetadata): Promise<void> {
    if (this.name !== 'mysql-5.7') await this.run(`SET GLOBAL binlog_row_metadata = ${mode}`);
  }

  /** As it comes back from the checkpoint. */
  async table(name = 't'): Promise<Table> {
    const [table] = await readTables(this.session, [{ database: this.database, name }]);
    return JSON.parse(JSON.stringify(table)) as Table;
  }

  async load(table: Table, options: Partial<ChunkOptions> = {}): Promise<PlainRow[]> {
    const rows: PlainRow[] = [];
    let after: KeyCursor | undefined;
    do {
      const defaults = { orderBy: table.key, maxRows: 1000, maxBytes: 1 << 20, after };
      const chunk = await readChunk(this.session, table, everything(table), { ...defaults, ...options }, plainRow);
      rows.push(...chunk.rows);
      if (chunk.next) expect(chunk.next.key).not.toEqual(after?.key);
      after = chunk.next && (JSON.parse(JSON.stringify(chunk.next)) as KeyCursor);
    } while (after);
    return rows;
  }

  /** What the work wrote to the binlog, with the events of each payload after it. */
  async eventsOf(work: Work): Promise<BinlogEvent[]> {
    const start = await binlogEnd(this.session);
    await (typeof work === 'string' ? this.run(work) : work());
    const end = await binlogEnd(this.session);

    const serverId = this.nextServerId++;
    const stream = new ReplicationSession({ connection: this.account(), serverId, start, timeoutMs: 60_000 });
    const events: BinlogEvent[] = [];
    let decoder: EventDecoder | undefined;
    let file = '';
    try {
      for (;;) {
        for (const bytes of await stream.read(new AbortController().signal)) {
          decoder ??= new EventDecoder({ checksum: stream.checksum });
          const event = decoder.decode(bytes);
          events.push(event, ...(event.type === 'payload' ? event.events() : []));
          if (event.type === 'rotate') file = event.file;
          else if (file === end.file && event.header.endOffset >= end.offset) return events;
        }
      }
    } finally {
      stream.close();
    }
  }

  async changesOf(table: Table, work: Work): Promise<PlainChange[]> {
    return changesIn(await this.eventsOf(work), table);
  }

  /** Inserts into an empty table under each kind of row metadata, and returns the rows if stream and load agree. */
  async insertBothWays(table: Table, insert: string): Promise<PlainRow[]> {
    let loaded: PlainRow[] = [];
    for (const mode of this.metadataModes) {
      await this.run(`DELETE FROM ${quoteName(table.name)}`);
      await this.useMetadata(mode);
      const streamed = (await this.changesOf(table, insert)).map(({ after }) => after);
      loaded = await this.load(table);
      expect(streamed, `row metadata ${mode}`).toEqual(loaded);
    }
    return loaded;
  }

  private account() {
    const { hostname, port, username, password } = new URL(this.source.url(''));
    return { host: hostname, port: Number(port), user: username, password, allowPublicKeyRetrieval: true };
  }
}

export function changesIn(events: BinlogEvent[], table: Table, selection = everything(table)): PlainChange[] {
  const maps = new Map<number, TableMapEvent>();
  return events.flatMap((event) => {
    if (event.type === 'table-map') maps.set(event.tableId, event);
    if (event.type !== 'rows') return [];
    const {
      table: { name },
      shape,
    } = maps.get(event.tableId)!;
    return name === table.name ? compileRowDecoder(table, shape, selection).decode(event).map(plainChange) : [];
  });
}

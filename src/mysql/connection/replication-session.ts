import type { Connection, ConnectionOptions, RowDataPacket } from 'mysql2';
import { Condition } from '../../support/condition.js';
import { SourceUnavailableError } from './source-errors.js';
import { BinlogDump, type ReplicationStart } from './zongji-internals.js';

const heartbeatIntervalMs = 500;
const maxQueuedBytes = 1 << 20;
/** Capture stops reading while the disk budget is used up, and the server must not hang up on it for that. */
const serverWriteTimeoutSeconds = 7 * 24 * 3600;

export interface ReplicationOptions {
  connection: ConnectionOptions;
  serverId: number;
  start: ReplicationStart;
  /** How long the server may be silent, heartbeats included, before the link counts as dead. */
  timeoutMs: number;
  /**
   * A query that runs on the replication connection itself, and a check of its row that throws to refuse the server.
   */
  verify?: { sql: string; check(row: Record<string, unknown>): void };
}

/** One binlog dump, with back-pressure and a watchdog. The events come out as raw bytes, for our own decoder. */
export class ReplicationSession {
  /** When the first of the events that `read` last gave arrived. */
  lastArrivalMs = 0;
  private readonly dump: BinlogDump;
  private readonly changed = new Condition();
  private readonly watchdog: NodeJS.Timeout;
  private queue: Buffer[] = [];
  private queuedBytes = 0;
  private firstArrivalMs = 0;
  private failure?: Error;
  private verified = false;
  private bytesSeen = 0;
  private silentMs = 0;

  constructor(private readonly options: ReplicationOptions) {
    const { connection, serverId, start } = options;
    this.dump = new BinlogDump(connection, serverId, start, {
      onReady: (ready) => this.prepare(ready),
      onEvent: (bytes) => this.enqueue(bytes),
      onEnd: () => this.fail(new SourceUnavailableError('The server ended the binlog stream.')),
      onError: (error) => this.fail(error),
    });
    this.watchdog = setInterval(() => this.watch(), heartbeatIntervalMs);
  }

  /** Whether the events before the first format description carry a CRC. Known once `read` has returned. */
  get checksum(): boolean {
    return this.dump.checksum;
  }

  /** The events that have arrived, at least one. Those that came before a failure are given before it is thrown. */
  async read(signal: AbortSignal): Promise<Buffer[]> {
    this.dump.socket?.resume();
    await this.changed.until(() => (this.verified && this.queue.length > 0) || this.failure !== undefined, signal);
    if (this.failure && (!this.verified || this.queue.length === 0)) throw this.failure;
    const events = this.queue;
    this.queue = [];
    this.queuedBytes = 0;
    this.lastArrivalMs = this.firstArrivalMs;
    return events;
  }

  close(): void {
    clearInterval(this.watchdog);
    this.fail(new SourceUnavailableError('The replication session was closed.'));
    this.dump.close();
  }

  private prepare(connection: Connection): void {
    const { verify } = this.options;
    const heartbeatNs = heartbeatIntervalMs * 1e6;
    // zongji declares that it knows checksums only while they are on, though an older file may have them.
    connection.query(
      `SET @master_heartbeat_period = ${heartbeatNs}, @source_heartbeat_period = ${heartbeatNs},
        @master_binlog_checksum = '${this.checksum ? 'CRC32' : 'NONE'}', SESSION net_write_timeout = ${serverWriteTimeoutSeconds}`,
      (error) => error && this.fail(error),
    );
    connection.query<RowDataPacket[]>(verify?.sql ?? 'SELECT 1', (error: Error | null, rows: RowDataPacket[]) => {
      try {
        if (error) throw error;
        verify?.check(rows[0] ?? {});
        this.verified = true;
      } catch (refusal) {
        this.fail(refusal as Error);
      }
    });
    connection.on('end', () => this.fail(new SourceUnavailableError('The server closed the replication connection.')));
  }

  private enqueue(event: Buffer): void {
    if (this.failure) return;
    this.queuedBytes += event.length;
    if (this.queuedBytes > maxQueuedBytes) this.dump.socket?.pause();
    if (this.queue.push(event) > 1) return;
    this.firstArrivalMs = Date.now();
    this.changed.notify();
  }

  /**
   * Counts bytes, not events, so that a huge event on a slow link is no silence; and ticks, so that a stall of ours is
   * none.
   */
  private watch(): void {
    const bytesSeen = this.dump.socket?.bytesRead ?? 0;
    const isSilent = bytesSeen === this.bytesSeen && this.queue.length === 0;
    this.silentMs = isSilent ? this.silentMs + heartbeatIntervalMs : 0;
    this.bytesSeen = bytesSeen;
    if (this.silentMs >= this.options.timeoutMs) {
      this.fail(new SourceUnavailableError(`No event or heartbeat came for ${this.options.timeoutMs / 1000} s.`));
    }
  }

  private fail(error: Error): void {
    this.failure ??= error;
    this.changed.notify();
  }
}

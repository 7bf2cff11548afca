import ZongJi from '@vlasky/zongji';
import type { Connection, ConnectionOptions, RowDataPacket } from 'mysql2';
import type { Socket } from 'node:net';
import { Condition } from '../../support/condition.js';
import { connectTo } from './socket.js';
import { SourceUnavailableError } from './source-errors.js';

const heartbeatIntervalMs = 500;
const maxQueuedBytes = 1 << 20;
/** Capture stops reading while the disk budget is used up, and the server must not hang up on it for that. */
const serverWriteTimeoutSeconds = 7 * 24 * 3600;

export type ReplicationStart = { file: string; offset: number } | { gtids: string };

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

interface Packet {
  buffer: Buffer;
  offset: number;
  end: number;
  isEOF(): boolean;
}

/** The parts of zongji that its type declarations leave out. This is why its version is pinned. */
interface Internals {
  BinlogClass: { prototype: { binlogData: (packet: Packet) => unknown } };
  connection: (Connection & { stream: Socket }) | null;
  ctrlConnection: (Connection & { stream: Socket }) | null;
}

/** One binlog dump. zongji logs in and asks for it; the events come out as raw bytes, for our own decoder. */
export class ReplicationSession {
  /** When the first of the events that `read` last gave arrived. */
  lastArrivalMs = 0;
  private readonly zongji: ZongJi;
  private readonly internals: Internals;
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
    this.zongji = new ZongJi({ ...connection, stream: () => connectTo(connection) });
    this.internals = this.zongji as unknown as Internals;
    this.zongji.on('error', (error) => this.fail(error));
    this.zongji.on('ready', () => this.takeOver());
    this.watchdog = setInterval(() => this.watch(), heartbeatIntervalMs);
    this.zongji.start(
      'gtids' in start
        ? { serverId, gtidSet: start.gtids }
        : { serverId, filename: start.file, position: start.offset },
    );
  }

  /** Whether the events before the first format description carry a CRC. Known once `read` has returned. */
  get checksum(): boolean {
    return this.zongji.useChecksum;
  }

  /** The events that have arrived, at least one. Those that came before a failure are given before it is thrown. */
  async read(signal: AbortSignal): Promise<Buffer[]> {
    this.internals.connection?.stream.resume();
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
    // zongji's own stop says goodbye politely, which never ends on a half-dead link.
    const sockets = [this.internals.connection?.stream, this.internals.ctrlConnection?.stream];
    this.internals.ctrlConnection?.destroy();
    this.zongji.stop();
    for (const socket of sockets) socket?.destroy();
  }

  private takeOver(): void {
    const { connection, ctrlConnection, BinlogClass } = this.internals;
    if (!connection) return;
    // Only zongji's decoder needs the second connection, and left idle it would time out and end the session.
    ctrlConnection?.end();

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

    const onPacket = (packet: Packet): unknown => {
      if (packet.isEOF()) {
        this.fail(new SourceUnavailableError('The server ended the binlog stream.'));
        return null;
      }
      // mysql2 reuses the packet object but not its bytes. The first byte is the protocol's OK marker.
      this.enqueue(packet.buffer.subarray(packet.offset + 1, packet.end), connection.stream);
      return onPacket;
    };
    BinlogClass.prototype.binlogData = onPacket;
  }

  private enqueue(event: Buffer, socket: Socket): void {
    if (this.failure) return;
    this.queuedBytes += event.length;
    if (this.queuedBytes > maxQueuedBytes) socket.pause();
    if (this.queue.push(event) > 1) return;
    this.firstArrivalMs = Date.now();
    this.changed.notify();
  }

  /**
   * Counts bytes, not events, so that a huge event on a slow link is no silence; and ticks, so that a stall of ours is
   * none.
   */
  private watch(): void {
    const bytesSeen = this.internals.connection?.stream.bytesRead ?? 0;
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

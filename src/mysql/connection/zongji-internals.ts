/**
 * All that Rowtide takes from zongji, including the parts that its type declarations leave out. This is why
 * package.json names one exact version. test/e2e/internals.test.ts tries each of these by name.
 */
import ZongJi from '@vlasky/zongji';
import type { Connection, ConnectionOptions } from 'mysql2';
import assert from 'node:assert';
import type { Socket } from 'node:net';
import { connectTo, negotiateTls, socketOf, type Packet } from './mysql2-internals.js';

interface Internals {
  /** The command that asks for the binlog. `binlogData` is its state for each event. */
  BinlogClass?: { prototype: { binlogData?: (packet: Packet) => unknown } };
  connection: Connection | null;
  ctrlConnection: Connection | null;
}

export type ReplicationStart = { file: string; offset: number } | { gtids: string };

export interface DumpListener {
  /** The login is done. Queries that are sent now run before the dump begins. */
  onReady(connection: Connection): void;
  /** One event, as its raw bytes. */
  onEvent(bytes: Buffer): void;
  onEnd(): void;
  onError(error: Error): void;
}

/** zongji logs in and asks for the binlog. Its own decoder never sees an event. */
export class BinlogDump {
  private readonly zongji: ZongJi;
  private readonly internals: Internals;

  constructor(
    connection: ConnectionOptions,
    serverId: number,
    start: ReplicationStart,
    private readonly listener: DumpListener,
  ) {
    this.zongji = new ZongJi({ ...connection, stream: () => connectTo(connection) });
    this.internals = this.zongji;
    assert('connection' in this.internals, 'zongji no longer has ZongJi.connection.');
    assert('ctrlConnection' in this.internals, 'zongji no longer has ZongJi.ctrlConnection.');
    this.zongji.on('error', (error) => listener.onError(error));
    this.zongji.on('ready', () => this.takeOver());
    this.zongji.start(
      'gtids' in start
        ? { serverId, gtidSet: start.gtids }
        : { serverId, filename: start.file, position: start.offset },
    );
    for (const each of [this.internals.connection, this.internals.ctrlConnection]) {
      assert(each, 'zongji no longer connects in ZongJi.start.');
      negotiateTls(each);
    }
  }

  /** Whether the server has checksums on. Known once it is ready. */
  get checksum(): boolean {
    return this.zongji.useChecksum;
  }

  /** The one on which the events arrive. */
  get socket(): Socket | undefined {
    const { connection } = this.internals;
    return connection ? socketOf(connection) : undefined;
  }

  close(): void {
    // zongji's own stop says goodbye politely, which never ends on a half-dead link.
    const { connection, ctrlConnection } = this.internals;
    const sockets = [connection, ctrlConnection].flatMap((each) => (each ? socketOf(each) : []));
    ctrlConnection?.destroy();
    this.zongji.stop();
    for (const socket of sockets) socket.destroy();
  }

  private takeOver(): void {
    const { listener } = this;
    const { connection, ctrlConnection, BinlogClass } = this.internals;
    if (!connection) return;
    assert(BinlogClass?.prototype.binlogData, 'zongji no longer has BinlogClass.prototype.binlogData.');
    // Only zongji's decoder needs the second connection, and left idle it would time out and end the session.
    ctrlConnection?.end();
    listener.onReady(connection);

    const onPacket = (packet: Packet): unknown => {
      if (packet.isEOF()) {
        listener.onEnd();
        return null;
      }
      // The first byte is the protocol's OK marker.
      listener.onEvent(packet.buffer.subarray(packet.offset + 1, packet.end));
      return onPacket;
    };
    BinlogClass.prototype.binlogData = onPacket;
  }
}

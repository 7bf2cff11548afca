/**
 * Guarantees that a stream resumes exactly behind the last transaction that was read, or else says that it cannot.
 *
 * On the same server it goes by file and offset, and compares the file's creation time, which shows a reset binlog.
 * Elsewhere it goes by GTID, provided that the server has every transaction that was read. Otherwise it throws a
 * `PositionLostError`, and the caller reads the tables again.
 */
import { compareCoordinates, type BinlogCoordinates, type CommitPosition } from '../../model/coordinates.js';
import { binlogFiles, serverGtids, unloggedGtids, type Server } from '../connection/server.js';
import type { Flavour, Session } from '../connection/session.js';
import type { Seen } from '../connection/visibility.js';
import type { ReplicationStart } from '../connection/zongji-internals.js';
import type { BinlogEvent } from './events.js';
import { parseGtidSet, type GtidSet } from './gtid-set.js';

/** The end of a transaction. Plain data: it is the checkpoint. */
export interface SourcePosition {
  flavour: Flavour;
  /** The identity of the only server on which `mark` means anything. */
  server: string;
  mark?: BinlogCoordinates;
  /** Tells the file from one of the same name after a reset of the binlog. */
  fileCreatedAt?: number;
  gtids?: string;
  /** What `unloggedGtids` was when the stream began on this server. */
  unlogged?: string;
}

/** The changes after a position are not to be had from this server. */
export class PositionLostError extends Error {}

const offsetRange = 2 ** 32;

/** Starts at the end of the binlog. */
export async function startAtEnd(session: Session, server: Server): Promise<PositionTracker> {
  // The end by offset and the GTID set cannot be read at one instant. The stream gives the one from the other.
  const gtids = server.hasGtids ? (await serverGtids(session)).position : undefined;
  const end = (await binlogFiles(session)).at(-1) ?? { file: '', offset: 0 };
  const position = { flavour: server.flavour, server: server.identity, unlogged: await unloggedGtids(session, server) };
  return gtids === undefined
    ? new PositionTracker({ ...position, mark: end }, end)
    : new PositionTracker({ ...position, gtids }, end);
}

/** Goes on from a saved position: by offset where the same server still has the file, else by GTID. */
export async function resume(session: Session, server: Server, saved: SourcePosition): Promise<PositionTracker> {
  const gtids = server.hasGtids && saved.flavour === server.flavour ? saved.gtids : undefined;
  const isSameServer = saved.server === server.identity;
  if (gtids !== undefined && !parseGtidSet(server.flavour, gtids).isWithin((await serverGtids(session)).state)) {
    throw new PositionLostError('the server lacks transactions that were read from it before');
  }

  const unlogged = await checkNothingUnlogged(session, server, saved);
  const files = await binlogFiles(session);
  const end = files.at(-1) ?? { file: '', offset: 0 };
  const { mark: coordinates } = saved;
  if (isSameServer && coordinates) {
    const file = files.find(({ file }) => file === coordinates.file);
    if (compareCoordinates(coordinates, file ?? end) > 0)
      throw new PositionLostError(`the binlog no longer reaches ${spell(coordinates)}`);
    // The request has four bytes for the offset.
    if (file && coordinates.offset < offsetRange) return new PositionTracker({ ...saved, gtids, unlogged }, end);
    if (gtids === undefined) throw new PositionLostError(`the server no longer has ${spell(coordinates)}`);
  }
  if (gtids === undefined) throw new PositionLostError('this is another server, and there are no GTIDs to go by');
  if (!isSameServer && !(await isSuccessor(session, gtids))) {
    throw new PositionLostError('this is another server, and no replica of the one before');
  }
  return new PositionTracker({ flavour: server.flavour, server: server.identity, gtids, unlogged }, end);
}

/** @returns what the next position is to have as `unlogged` */
export async function checkNothingUnlogged(
  session: Session,
  server: Server,
  saved: SourcePosition,
): Promise<string | undefined> {
  const unlogged = await unloggedGtids(session, server);
  const isComparable = saved.server === server.identity && saved.unlogged !== undefined && unlogged !== undefined;
  if (isComparable && unlogged !== saved.unlogged)
    throw new PositionLostError('the server has been a replica meanwhile, and has not logged what it applied');
  return unlogged;
}

/** Unrelated MariaDB servers hand out the same GTIDs when they share a server_id, which a replica never does. */
async function isSuccessor(session: Session, gtids: string): Promise<boolean> {
  if (gtids === '') return false;
  if (session.flavour === 'mysql') return true;
  const [row] = await session.query('SELECT @@server_id AS id, @@GLOBAL.gtid_slave_pos AS replicated');
  return row?.replicated !== '' || gtids.split(',').some((gtid) => gtid.split('-')[1] !== row?.id);
}

function spell({ file, offset }: BinlogCoordinates): string {
  return `${file}:${offset}`;
}

/** Follows a stream of events, and knows the last transaction end in it. */
export class PositionTracker {
  readonly start: ReplicationStart;
  private gtids?: GtidSet;
  /** What the file's head says of those before it, until its first transaction. GTIDs that are turned on start from it. */
  private previousGtids?: string;
  private file = '';
  private fileCreatedAt?: number;
  /** The end of the last event, and of the last one that was not inside a transaction. */
  private offset = 0;
  private boundary = 0;
  /** Only commits are sure to move a snapshot's position, and other events can follow the last one. */
  private lastCommit?: BinlogCoordinates;
  private hasStopEvent = false;
  private open?: { source?: string; sequence: bigint };
  /**
   * A stream that starts by GTID leaves out transactions anywhere up to the end that the binlog had then. Only from
   * there on does an offset say the same as the set.
   */
  private exactFrom?: BinlogCoordinates;

  constructor(
    private readonly first: SourcePosition,
    endAtStart: BinlogCoordinates,
  ) {
    const { flavour, mark: coordinates, gtids } = first;
    this.gtids = gtids === undefined ? undefined : parseGtidSet(flavour, gtids);
    this.start = coordinates ?? { gtids: gtids ?? '' };
    this.fileCreatedAt = first.fileCreatedAt;
    if (coordinates) this.enterFile(coordinates);
    else this.exactFrom = endAtStart;
  }

  get inTransaction(): boolean {
    return this.open !== undefined;
  }

  get coordinates(): BinlogCoordinates {
    return { file: this.file, offset: this.boundary };
  }

  get position(): SourcePosition {
    const { flavour, server, unlogged } = this.first;
    const gtids = this.gtids?.toString();
    if (this.exactFrom && !this.hasPassed(this.exactFrom)) return { flavour, server, gtids, unlogged };
    return { flavour, server, gtids, unlogged, mark: this.coordinates, fileCreatedAt: this.fileCreatedAt };
  }

  get seen(): Seen {
    const gtids = this.gtids && parseGtidSet(this.first.flavour, this.gtids.toString());
    return {
      coordinates: this.lastCommit ?? this.coordinates,
      isCommit: this.lastCommit !== undefined,
      isWithin: gtids && ((state) => gtids.isWithin(state)),
    };
  }

  hasPassed(coordinates: BinlogCoordinates): boolean {
    return this.file !== '' && compareCoordinates(this.coordinates, coordinates) >= 0;
  }

  /** Whether the event leaves a file that ends with neither a rotate nor a stop event. Ask before `advance`. */
  showsCrash(event: BinlogEvent): boolean {
    const isMadeUp = event.type === 'rotate' && event.header.artificial;
    return isMadeUp && this.file !== '' && event.file !== this.file && !this.hasStopEvent;
  }

  /** For each event of the stream, before it is acted on; not for those inside a payload. */
  advance(event: BinlogEvent): void {
    const { header } = event;
    switch (event.type) {
      case 'rotate':
        // A server that crashed leaves its last transaction unfinished, and has rolled it back.
        this.open = undefined;
        if (event.file !== this.file) this.fileCreatedAt = undefined;
        return this.enterFile(event);
      case 'format-description':
        if ((this.fileCreatedAt ??= header.timestamp) !== header.timestamp) {
          throw new PositionLostError(`the binlog was reset, and ${this.file} is not the file that was read before`);
        }
        break;
      case 'stop':
        // The position stays before it, so that a stream which resumes here sees it again.
        this.hasStopEvent = true;
        return;
      case 'heartbeat':
        if (!this.open && event.file === this.file) this.boundary = this.offset = Math.max(this.offset, event.offset);
        return;
      case 'previous-gtids':
        this.previousGtids = event.gtids;
        break;
      case 'mysql-gtid':
        this.open = { source: event.source, sequence: event.sequence };
        break;
      case 'mariadb-gtid':
        this.open = { source: `${event.domain}-${header.serverId}`, sequence: event.sequence };
        break;
      case 'anonymous-gtid':
        this.open = { sequence: 0n };
        break;
      default:
    }
    if (!this.open) this.boundary = this.offset = Math.max(this.offset, header.endOffset);
    else if (header.endOffset === 0) this.offset += header.size;
    // The header's offset wraps, so it means the first offset from here on that ends in those 32 bits.
    else this.offset += (header.endOffset - this.offset) >>> 0;
  }

  /** Ends the open transaction, and gives its commit position. */
  commit(): CommitPosition {
    const { source, sequence = 0n } = this.open ?? {};
    this.open = undefined;
    this.boundary = this.offset;
    this.lastCommit = this.coordinates;
    if (this.previousGtids !== undefined) this.gtids ??= parseGtidSet('mysql', this.previousGtids);
    this.previousGtids = undefined;
    if (source === undefined) this.gtids = undefined;
    else this.gtids?.add(source, sequence);
    const gtid = source && `${source}${this.first.flavour === 'mysql' ? ':' : '-'}${sequence}`;
    return { file: this.file, offset: this.offset, gtid };
  }

  private enterFile({ file, offset }: BinlogCoordinates): void {
    this.file = file;
    this.hasStopEvent = false;
    this.boundary = this.offset = offset;
  }
}

/**
 * Guarantees that only committed transactions are published, whole and in binlog order, and that a checkpoint never
 * lies inside one.
 *
 * Row events become effects, which `Transactions` holds until the commit. Everything else that publishes, such as a
 * snapshot's chunk, runs through `whenPast`, and so between two transactions.
 */
import type { BinlogCoordinates } from '../../model/coordinates.js';
import { writeOrigin } from '../../model/row-change.js';
import type { Timestamp } from '../../model/time.js';
import { EventDecoder } from '../../mysql/binlog/event-decoder.js';
import { ShapeMismatchError, type BinlogEvent, type QueryEvent, type RowsEvent } from '../../mysql/binlog/events.js';
import type { PositionTracker } from '../../mysql/binlog/position.js';
import { classify, type Statement } from '../../mysql/binlog/statement.js';
import { TableMaps } from '../../mysql/binlog/table-maps.js';
import type { ReplicationSession } from '../../mysql/connection/replication-session.js';
import type { Server } from '../../mysql/connection/server.js';
import { Bytes } from '../../support/bytes.js';
import { Condition } from '../../support/condition.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { Replay } from '../publish/replay.js';
import type { StreamProgress } from '../publish/stream-progress.js';
import type { TableCatalog } from '../schema/catalog.js';
import type { Transactions } from './transactions.js';

/** Traffic on other tables moves the checkpoint too, or it would end up in a purged file. */
const maxCheckpointDelayMs = 1_000;
/** MariaDB gives the time of a commit in whole seconds. */
const maxCurrentLagMs = 2_000;

export interface StreamParts {
  catalog: TableCatalog;
  transactions: Transactions;
  publisher: Publisher;
  progress: StreamProgress;
  replay: Replay;
  outbox: Outbox;
}

/** Reads one replication session, and divides its events into transactions. */
export class Stream {
  /** Whether the server has accepted the position, and the file is the one that was expected. */
  isOpen = false;
  private readonly moved = new Condition();
  private readonly tableMaps = new TableMaps();
  private readonly origin = new Bytes();
  /** Whether the open transaction ends with a COMMIT of some kind, and not with its only statement. */
  private isBracketed = false;
  private isUndone = false;
  private commitTimeMs: Timestamp | undefined;
  private arrivedAtMs: Timestamp = 0;
  private readThroughMs: Timestamp = 0;
  private checkpointed: BinlogCoordinates & { leftAtMs?: Timestamp } = { file: '', offset: 0 };

  constructor(
    readonly tracker: PositionTracker,
    private readonly server: Server,
    private readonly parts: StreamParts,
  ) {}

  /** Whether it has little or nothing left to read, to judge by its last commit or heartbeat. */
  get seemsCurrent(): boolean {
    return Date.now() - this.readThroughMs < maxCurrentLagMs;
  }

  get xaCommits(): number {
    return this.parts.transactions.xaCommits;
  }

  /** Runs `action` between two transactions, once all up to these coordinates has been published. */
  whenPast<T>(coordinates: BinlogCoordinates, action: () => T, signal: AbortSignal): Promise<T> {
    const { tracker, parts } = this;
    const isPast = (): boolean =>
      this.isOpen && !tracker.inTransaction && !parts.progress.publishing && tracker.hasPassed(coordinates);
    return this.moved.when(isPast, action, signal);
  }

  async follow(session: ReplicationSession, onOpen: () => void, signal: AbortSignal): Promise<never> {
    const { transactions, outbox } = this.parts;
    transactions.discard();
    if (transactions.isUnfinished) await transactions.finish(signal);
    for (let decoder; ;) {
      const events = await session.read(signal);
      this.arrivedAtMs = session.lastArrivalMs;
      decoder ??= new EventDecoder({ checksum: session.checksum });
      for (const bytes of events) {
        const event = decoder.decode(bytes);
        // Its tables can lack commits that are in the binlog, or the other way round.
        if (this.tracker.showsCrash(event)) this.parts.publisher.resyncAll('the source has crashed', 'unlogged');
        this.tracker.advance(event);
        this.accept(event);
        if (event.type === 'format-description' && !this.isOpen) {
          this.isOpen = true;
          onOpen();
        }
        if (this.tracker.inTransaction) continue;
        if (transactions.isUnfinished) await transactions.finish(signal);
        this.moved.notify();
        // Few bytes of the binlog can be many messages.
        if (outbox.isFull) await outbox.room(signal);
        signal.throwIfAborted();
      }
      this.checkpoint();
      await outbox.room(signal);
    }
  }

  private checkpoint(): void {
    const { outbox, replay } = this.parts;
    const { file, offset } = this.tracker.coordinates;
    replay.endIfPassed(this.tracker);
    const last = this.checkpointed;
    if (offset !== last.offset) last.leftAtMs ??= this.arrivedAtMs;
    const isDue =
      file !== last.file || Math.abs(this.arrivedAtMs - (last.leftAtMs ?? this.arrivedAtMs)) >= maxCheckpointDelayMs;
    if (!outbox.isUrgent && !isDue) return;
    outbox.commit();
    this.checkpointed = { file, offset };
  }

  private accept(event: BinlogEvent): void {
    switch (event.type) {
      case 'mysql-gtid':
      case 'anonymous-gtid':
        if (event.header.serverId !== this.server.id) this.parts.catalog.noteReplicated();
        return this.begin(false, event.commitTimeMs);
      case 'mariadb-gtid':
        this.begin(!event.standalone, event.header.timestamp * 1000);
        this.isUndone = event.isUndone;
        return;
      case 'table-map':
        return this.tableMaps.add(event);
      case 'rows':
        return this.acceptRows(event);
      case 'query':
        return this.acceptStatement(event);
      case 'xid':
        return this.commit(event);
      case 'xa-prepare':
        if (!event.onePhase) this.parts.transactions.prepare(event.xid);
        return this.commit(event);
      case 'payload':
        for (const inner of event.events()) this.accept(inner);
        return;
      case 'incident':
        this.parts.publisher.resyncAll(`the binlog reports lost events (${event.message})`);
        if (this.tracker.inTransaction && !this.isBracketed) this.commit(event);
        return;
      case 'heartbeat':
        this.readThroughMs = this.arrivedAtMs;
        return this.parts.progress.noteHeartbeat(this.readThroughMs);
      case 'format-description':
      case 'previous-gtids':
      case 'rotate':
      case 'stop':
      case 'ignored':
    }
  }

  private begin(isBracketed: boolean, commitTimeMs: Timestamp | undefined): void {
    this.parts.transactions.discard();
    this.tableMaps.clear();
    this.isBracketed = isBracketed;
    this.commitTimeMs = commitTimeMs;
  }

  /** @param preparedXid the XA transaction that this one commits */
  private commit(event: BinlogEvent, preparedXid?: string): void {
    const { transactions, progress, replay, outbox } = this.parts;
    const position = this.tracker.commit();
    const committedAt = this.commitTimeMs ?? event.header.timestamp * 1000;
    const origin = (): Bytes => writeOrigin(this.origin.clear(), position, committedAt);
    this.readThroughMs = Math.min(committedAt - this.server.clockAheadMs, this.arrivedAtMs);
    progress.noteCommit(this.readThroughMs);
    const isReplayed = replay.covers(this.tracker.coordinates);
    if (isReplayed) transactions.needsReread = true;
    try {
      transactions.commit(origin);
      if (preparedXid !== undefined) transactions.commitPrepared(preparedXid, origin().toString(), isReplayed);
    } catch (error) {
      outbox.abandon(error);
      throw error;
    }
  }

  private acceptRows(event: RowsEvent): void {
    const { catalog, transactions } = this.parts;
    const map = this.tableMaps.get(event.tableId);
    if (!map) {
      // A statement can end with an event that has no table and no rows.
      if (event.body.length > 2) transactions.gap = 'a row event came without its table map';
      return;
    }
    const tracked = catalog.find(map.table);
    if (!tracked) return;
    try {
      tracked.onRows(event, map.shape, transactions.spool);
    } catch (error) {
      if (!(error instanceof ShapeMismatchError) || !tracked.table) throw error;
      catalog.reportMismatch(tracked, error);
      tracked.onRows(event, map.shape, transactions.spool);
    }
    if (!tracked.table && tracked.trust === 'trusted') catalog.distrust([tracked.name], 'untrusted');
    if (tracked.trust === 'untrusted') transactions.isPartlyDropped = true;
  }

  private acceptStatement(event: QueryEvent): void {
    const { catalog, transactions } = this.parts;
    const statement: Statement = this.isUndone ? { kind: 'harmless' } : classify(event);
    switch (statement.kind) {
      case 'begin':
        this.isBracketed = true;
        return;
      case 'commit':
        return this.commit(event);
      case 'rollback':
        // What went to a table without transactions stays all the same.
        transactions.needsReread = true;
        return this.commit(event);
      case 'rollback-to-savepoint':
        transactions.needsReread = true;
        return;
      case 'xa-commit':
        return this.commit(event, statement.xid);
      case 'xa-rollback':
        transactions.rollBackPrepared(statement.xid);
        return this.commit(event);
      case 'alter':
        catalog.alter(statement);
        break;
      case 'create-if-missing':
        catalog.distrust(statement.tables, catalog.find(statement.tables[0]!)?.table ? 'recheck' : 'untrusted');
        break;
      case 'table-change':
        if (statement.keepsDefinition) for (const name of statement.tables) catalog.noteEmptied(name);
        else catalog.distrust(statement.tables, 'untrusted', statement.removed);
        break;
      case 'database-drop':
        catalog.distrustDatabase(statement.database);
        break;
      case 'write':
        transactions.gap = 'a write was logged as a statement, not as rows (binlog_format of its session)';
        break;
      case 'harmless':
    }
    if (!this.isBracketed) this.commit(event);
  }
}

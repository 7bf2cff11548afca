import type { Logger } from 'pino';
import type { DocumentKey } from '../model/id.js';
import type { TableName } from '../model/table.js';
import type { Timestamp } from '../model/time.js';
import type { Sequence } from '../model/version.js';
import { BinlogError } from '../mysql/binlog/events.js';
import {
  PositionLostError,
  resume,
  startAtEnd,
  type PositionTracker,
  type SourcePosition,
} from '../mysql/binlog/position.js';
import { findSettingFaults, UnloggedChangesError } from '../mysql/connection/preflight.js';
import { ReplicationSession } from '../mysql/connection/replication-session.js';
import { describeServer, identitySql, type Server } from '../mysql/connection/server.js';
import type { Session } from '../mysql/connection/session.js';
import { explainSourceError, isSourceUnavailable, isUnreadableBinlog } from '../mysql/connection/source-errors.js';
import { Source, type QueryTimeout, type SourceOptions } from '../mysql/connection/source.js';
import { quoteTable } from '../mysql/query/sql.js';
import { expandPatterns } from '../mysql/schema/table-pattern.js';
import { Condition } from '../support/condition.js';
import { messageOf } from '../support/errors.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import { lacksLineage } from '../comparison/brake-state.js';
import type { ColumnHistory } from '../documents/column-history.js';
import type { Throttle } from '../support/throttle.js';
import type { Transport } from '../transport/transport.js';
import type { CaptureSpec } from './capture-spec.js';
import { loadCaptureStates, saveCaptureState } from './capture-state.js';
import { CascadePlayer } from './cascade/cascade-player.js';
import { recordsRoot } from './cascade/key-record.js';
import { KeyRecords } from './cascade/key-records.js';
import { maxSessions, SourceConnection, type SourceConnectionParts } from './connection.js';
import { IndexCapture } from './index-capture.js';
import type { OwedWorkParts } from './owed-work.js';
import type { CheckpointStore } from './publish/checkpoint.js';
import { removeRetiredSets } from './publish/janitor.js';
import { Outbox } from './publish/outbox.js';
import { PendingMessages } from './publish/pending-messages.js';
import { Publisher } from './publish/publisher.js';
import { Replay } from './publish/replay.js';
import { SavedState } from './publish/saved-state.js';
import { Sequencer } from './publish/sequencer.js';
import { StateSets } from './publish/state-sets.js';
import { StreamProgress } from './publish/stream-progress.js';
import { rereadsRoot } from './reread/owed-rereads.js';
import { TableCatalog } from './schema/catalog.js';
import { OpenWindows } from './snapshot/deduplication-window.js';
import type { Watermarks } from './snapshot/watermarks.js';
import type { CaptureRequest } from './stream/effect.js';
import { Transactions } from './stream/transactions.js';

export interface CaptureOptions {
  transport: Transport;
  checkpoints: CheckpointStore;
  source: SourceOptions;
  indexes: CaptureSpec[];
  columns: ColumnHistory;
  chunkRows: number;
  /** Of loads and resyncs. */
  throttle: Throttle;
  outage: Outage;
  spoolDir: string;
  /** Every version that is issued is higher. */
  versionFloor: Sequence;
  log: Logger;
}

/** Turns a source's committed transactions and tables into messages, through outages and restarts. */
export class Capture {
  readonly indexes = new Map<string, IndexCapture>();
  /** By how much the source's clock is ahead of this machine's. */
  clockAheadMs = 0;
  /** The fingerprint of the server that is being followed. */
  server: string | undefined;
  private readonly parts: SourceConnectionParts & OwedWorkParts;
  private readonly timeout: QueryTimeout;
  private isLocated = false;
  private readonly connected = new Condition();
  /** Set once the server has accepted the position. */
  private connection?: SourceConnection;
  /** Where the binlog last could not be read, and where it was last given up. */
  private unreadableAt?: string;
  private abandonedAt?: string;

  constructor(
    private readonly options: CaptureOptions,
    private readonly tasks: TaskGroup,
  ) {
    const { transport, checkpoints, spoolDir, throttle, log } = options;
    const chunkRows = { least: transport.minChunkRows, most: options.chunkRows };
    const { indexes } = this;
    const sequencer = new Sequencer(checkpoints.saved.version);
    sequencer.raiseTo(options.versionFloor);
    const [state, sets, messages] = [new SavedState(transport), new StateSets(transport), new PendingMessages()];
    const [progress, replay] = [new StreamProgress(checkpoints.saved), new Replay(checkpoints.horizon)];
    const stored = { sequencer, messages, state, sets, progress, replay };
    const outbox = new Outbox(stored, checkpoints, transport, (error) => tasks.fail(error));

    const saved = loadCaptureStates(state);
    for (const spec of options.indexes) indexes.set(spec.name, new IndexCapture(spec, saved.get(spec.name), stored));
    for (const name of saved.keys()) if (!indexes.has(name)) saveCaptureState(state, name, undefined);

    const [records, windows] = [new KeyRecords(stored), new OpenWindows()];
    const catalog = new TableCatalog(indexes, records, sequencer, state, options.columns);
    const cascades = new CascadePlayer(records, windows, state);
    const publisher = new Publisher({ ...stored, indexes, cascades, windows }, transport.usage().maxBytes);
    const transactions = new Transactions(spoolDir, { ...stored, indexes, records, publisher, outbox });
    this.parts = { ...stored, outbox, records, windows, catalog, publisher, transactions, chunkRows, throttle, log };
    this.timeout = { ms: options.source.timeoutMs };
  }

  /** The highest that has been issued. */
  get version(): Sequence {
    return this.parts.sequencer.last;
  }

  /** Up to when, by this machine's clock, every commit of the source has been read. */
  get readThroughMs(): Timestamp | undefined {
    return this.parts.progress.readThroughMs;
  }

  /** Told when the brake lets an index follow the source. @param documents how many have borne that out */
  noteTrusted(documents: number): void {
    if (documents > 0 || !this.doubtsSource) this.options.columns.confirm();
  }

  raiseVersion(floor: Sequence): void {
    this.parts.sequencer.raiseTo(floor);
  }

  /** Adds indexes, gives others a definition, which may be the same, and removes some. The rest do not notice. */
  change(specs: CaptureSpec[], removed: string[]): void {
    const { indexes, parts } = this;
    for (const name of removed) {
      indexes.delete(name);
      saveCaptureState(parts.state, name, undefined);
      parts.sets.noteRetirement();
    }
    for (const spec of specs) {
      const known = indexes.get(spec.name);
      if (known) known.define(spec);
      else indexes.set(spec.name, new IndexCapture(spec, undefined, parts));
    }
    parts.catalog.reconsider(specs.map(({ name }) => indexes.get(name)!));
    parts.outbox.commit();
  }

  /** Resolves once all that has been asked of capture is on disk. */
  flush(signal: AbortSignal): Promise<void> {
    return this.parts.outbox.flush(signal);
  }

  /** Has a document read again and published, in order with the stream. `published` sees it through. */
  reread(index: IndexCapture, table: TableName, { key, routing }: DocumentKey): void {
    this.parts.publisher.request({ kind: 'document', feed: index.name, view: quoteTable(table), key, routing });
  }

  /** Has the definitions of an index's tables read again, since DDL can be kept out of the binlog. */
  distrustSchemas(index: IndexCapture): void {
    this.parts.catalog.reconsider([index]);
  }

  /** For an index that turns out to have missed changes, which the records of its keys have then missed too. */
  distrustKeys(index: IndexCapture): void {
    const { catalog, records } = this.parts;
    const tables = catalog.tablesOf(index).map(({ table }) => table);
    records.refill(({ plan }) => tables.includes(plan.table));
  }

  async run(): Promise<void> {
    const { options, tasks } = this;
    const { progress, transactions, outbox, sets, records } = this.parts;
    const isOwed = (id: string): boolean => [...this.indexes.values()].some(({ state }) => state.rereadsId === id);
    const families = [
      { root: rereadsRoot, isInUse: isOwed },
      { root: recordsRoot, isInUse: (id: string) => records.isInUse(id) },
    ];
    tasks.run((signal) => removeRetiredSets(families, sets, outbox, signal));
    try {
      await options.outage.retry(
        () => this.follow(),
        (error) => this.recover(error),
        tasks.signal,
      );
    } catch (error) {
      // What was written meanwhile is in no binlog, so the next start has to read the tables.
      if (error instanceof UnloggedChangesError) progress.forgetPosition();
      throw explainSourceError(error, options.source.connection);
    } finally {
      transactions.discard();
      await outbox.close();
    }
  }

  /** Works off what one index is owed, through outages, until the signal aborts. It rejects if that index fails. */
  async serve(index: IndexCapture, stop: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(stop);
    tasks.run((signal) => index.failure(signal));
    tasks.run(async (signal) => {
      for (;;) await (await this.whenConnected(signal)).serve(index, signal);
    });
    await tasks.ended().catch((error: unknown) => {
      throw explainSourceError(error, this.options.source.connection);
    });
  }

  /** Resolves when the stream has read all that the source has committed by now. */
  async caughtUp(signal: AbortSignal): Promise<void> {
    await this.withWatermarks((watermarks, either) => watermarks.whenCaughtUp(() => undefined, either), signal);
    await this.flush(signal);
  }

  /** Resolves when every query sees all that has been published by now. */
  visible(signal: AbortSignal): Promise<void> {
    const { version } = this;
    return this.withWatermarks((watermarks, either) => watermarks.untilVisible(version, either), signal);
  }

  /** Resolves when all that the stream has read by now is in the index's topic, with the reads that it calls for. */
  async published(index: IndexCapture, signal: AbortSignal): Promise<void> {
    const { catalog, records, outbox } = this.parts;
    await catalog.settled(index, signal);
    const tables = catalog.tablesOf(index).flatMap(({ table }) => table ?? []);
    await Promise.all([index.owed.paid(signal), records.filled(tables, signal)]);
    await outbox.drained(signal);
  }

  /** Whether the index's tables exist. A table that is being altered is waited for. */
  async hasTables(index: IndexCapture, signal: AbortSignal): Promise<boolean> {
    await this.parts.catalog.settled(index, signal);
    return index.views.size > 0;
  }

  /** Resolves once each index knows whether the source has given it a position to go on from. */
  connectedOnce(signal: AbortSignal): Promise<void> {
    // The stream opens only after the rest of a large transaction, which may need room that only writes can free.
    return this.connected.until(() => this.isLocated, signal);
  }

  /**
   * Runs a query on the server that is being followed, outside the watermarks. A new connection to the same address
   * could lead to another server, whose rows must not be taken for the truth.
   */
  ask<T>(query: (session: Session) => Promise<T>, signal: AbortSignal): Promise<T> {
    return this.withWatermarks(async (watermarks, either) => {
      const answer = await watermarks.ask(query, either);
      if ('error' in answer) throw answer.error;
      return answer.result;
    }, signal);
  }

  /** Like `ask`. It is repeated until the server answers, and a refusal comes with its fix. */
  askRetrying<T>(query: (session: Session) => Promise<T>, signal: AbortSignal, outage: Outage): Promise<T> {
    return outage
      .retry(() => this.ask(query, signal), isSourceUnavailable, signal)
      .catch((error: unknown) => {
        throw explainSourceError(error, this.options.source.connection);
      });
  }

  private get doubtsSource(): boolean {
    return [...this.indexes.values()].some(({ state }) => lacksLineage(state.brake));
  }

  private async withWatermarks<T>(
    task: (watermarks: Watermarks, signal: AbortSignal) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T> {
    for (;;) {
      const { watermarks, signal: ended } = await this.whenConnected(signal);
      try {
        return await withEither(ended, signal, (either) => task(watermarks, either));
      } catch (error) {
        if (!ended.aborted) throw error;
      }
    }
  }

  private whenConnected(signal: AbortSignal): Promise<SourceConnection> {
    return this.connected.when(
      () => this.connection?.signal.aborted === false,
      () => this.connection!,
      signal,
    );
  }

  private async follow(): Promise<void> {
    const { options } = this;
    const tasks = new TaskGroup(this.tasks.signal);
    const source = new Source(options.source, this.timeout, maxSessions);
    let session: ReplicationSession | undefined;
    try {
      const { server, tracker } = await source.use((query) => this.locate(query), tasks.signal);
      this.clockAheadMs = server.clockAheadMs;
      this.isLocated = true;
      this.connected.notify();
      await options.transport.takeQueuedRereads((bodies) => this.keepQueued(bodies, tasks.signal), tasks.signal);
      session = new ReplicationSession({
        ...options.source,
        start: tracker.start,
        verify: { sql: identitySql(server.flavour), check: (row) => source.expectIdentity(String(row.identity)) },
      });
      const connection = new SourceConnection(source, server, tracker, this.parts, tasks);
      await connection.run(session, () => this.onOpen(connection, tracker.position));
    } finally {
      tasks.stop();
      session?.close();
      source.close();
      this.parts.windows.clear();
    }
  }

  /** Checks the server, and finds the position from which to go on. */
  private async locate(session: Session): Promise<{ server: Server; tracker: PositionTracker }> {
    const { catalog, progress, transactions, replay, records } = this.parts;
    const server = await describeServer(session);
    const databases = catalog.patterns.map(({ database }) => database).filter((name) => !name.includes('*'));
    const [fault] = await findSettingFaults(session, server, databases);
    if (fault) throw fault;
    const saved = progress.position;
    const tracker = saved ? await resume(session, server, saved) : await startAtEnd(session, server);
    // Listed after the position was taken, so that a new table is in the list or in the stream.
    const names = await expandPatterns(session, catalog.patterns, server.ignoresNameCase);
    if (!saved) {
      transactions.forgetPrepared();
      for (const index of this.indexes.values()) index.resync('there is no binlog position to go on from', 'source');
    }
    if ((!saved || !this.isLocated) && this.doubtsSource) this.options.columns.beginProvisional();
    this.server = server.fingerprint;
    await replay.connect(session, server, saved !== undefined);
    if (progress.publishing) this.options.log.info('Publishing the rest of a large transaction first');
    catalog.connect(server, names, saved ? 'recheck' : 'untrusted');
    progress.follow(tracker);
    for (const record of records.all) if (record.isOpen) await records.prepare(record, session);
    return { server, tracker };
  }

  private keepQueued(bodies: string[], signal: AbortSignal): Promise<void> {
    for (const body of bodies) {
      const { reread, queuedAt } = JSON.parse(body) as { reread: CaptureRequest; queuedAt: Sequence };
      // One that is older than its index's definition is covered by the resync for that.
      if (queuedAt > (this.indexes.get(reread.feed)?.state.definedAt ?? Infinity)) this.parts.publisher.request(reread);
    }
    return this.flush(signal);
  }

  private onOpen(connection: SourceConnection, { mark: coordinates, gtids }: SourcePosition): void {
    this.options.outage.end();
    this.options.log.info(
      { position: coordinates ? `${coordinates.file}:${coordinates.offset}` : gtids },
      'Following the binlog',
    );
    this.connection = connection;
    this.connected.notify();
  }

  /** @returns whether connecting again can help */
  private recover(error: unknown): boolean {
    const isUnreadable = isUnreadableBinlog(error) || (error instanceof BinlogError && error.kind === 'damaged');
    if (!isUnreadable && !(error instanceof PositionLostError)) return isSourceUnavailable(error);

    // The network can damage an event too, so a position is given up only at the second failure there.
    const position = JSON.stringify(this.parts.progress.position);
    if (isUnreadable && position !== this.unreadableAt) this.unreadableAt = position;
    else if (position === this.abandonedAt) return false;
    else {
      this.options.log.warn(
        { reason: messageOf(error) },
        'The binlog cannot be followed from the saved position. Going on from its end, and reading every table again',
      );
      this.abandonedAt = position;
      this.parts.progress.forgetPosition();
    }
    return true;
  }
}

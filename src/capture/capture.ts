import { setTimeout as sleep } from 'node:timers/promises';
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
import { findReplicaFault, findSettingFaults, UnloggedChangesError } from '../mysql/connection/preflight.js';
import { ReplicationSession } from '../mysql/connection/replication-session.js';
import { describeServer, identitySql, type Server } from '../mysql/connection/server.js';
import type { Session } from '../mysql/connection/session.js';
import { explainSourceError, isSourceUnavailable, isUnreadableBinlog } from '../mysql/connection/source-errors.js';
import { Source, type QueryTimeout, type SourceOptions } from '../mysql/connection/source.js';
import { quoteTable } from '../mysql/query/sql.js';
import { readTables } from '../mysql/schema/read-tables.js';
import { expandPatterns } from '../mysql/schema/table-pattern.js';
import { Condition } from '../support/condition.js';
import { messageOf } from '../support/errors.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { Throttle } from '../support/throttle.js';
import type { Transport } from '../transport/transport.js';
import type { CaptureSpec } from './capture-spec.js';
import { loadCaptureStates, saveCaptureState } from './capture-state.js';
import { IndexCapture } from './index-capture.js';
import type { CheckpointStore } from './publish/checkpoint.js';
import { Outbox } from './publish/outbox.js';
import { PendingMessages } from './publish/pending-messages.js';
import { Publisher } from './publish/publisher.js';
import { Replay } from './publish/replay.js';
import { SavedState } from './publish/saved-state.js';
import { Sequencer } from './publish/sequencer.js';
import { StreamProgress } from './publish/stream-progress.js';
import { RereadQueue } from './reread/reread-queue.js';
import { Rereader } from './reread/rereader.js';
import { TableCatalog } from './schema/catalog.js';
import { Snapshotter } from './snapshot/snapshotter.js';
import { ViewReader } from './snapshot/view-reader.js';
import { Watermarks } from './snapshot/watermarks.js';
import { Stream } from './stream/stream.js';
import { Transactions } from './stream/transactions.js';

const replicaCheckIntervalMs = 10_000;

export interface CaptureOptions {
  transport: Transport;
  checkpoints: CheckpointStore;
  source: SourceOptions;
  indexes: CaptureSpec[];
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
  readonly indexes: Map<string, IndexCapture>;
  /** By how much the source's clock is ahead of this machine's. */
  clockAheadMs = 0;
  private readonly sequencer: Sequencer;
  private readonly progress: StreamProgress;
  private readonly replay: Replay;
  private readonly outbox: Outbox;
  private readonly catalog: TableCatalog;
  private readonly rereads: RereadQueue;
  private readonly publisher: Publisher;
  private readonly transactions: Transactions;
  private readonly timeout: QueryTimeout;
  private readonly connected = new Condition();
  private watermarks?: Watermarks;
  /** Where the binlog last could not be read, and where it was last given up. */
  private unreadableAt?: string;
  private abandonedAt?: string;

  constructor(
    private readonly options: CaptureOptions,
    private readonly tasks: TaskGroup,
  ) {
    const { transport, checkpoints } = options;
    const sequencer = (this.sequencer = new Sequencer(checkpoints.saved.version));
    sequencer.raiseTo(options.versionFloor);
    const progress = (this.progress = new StreamProgress(checkpoints.saved));
    const replay = (this.replay = new Replay(checkpoints.horizon));
    const [messages, state] = [new PendingMessages(), new SavedState(transport)];
    const parts = { sequencer, messages, state, progress, replay };
    const outbox = (this.outbox = new Outbox(parts, checkpoints, transport, (error) => tasks.fail(error)));

    const saved = loadCaptureStates(state);
    const indexes = options.indexes.map((spec) => new IndexCapture(spec, saved.get(spec.name), sequencer, state));
    this.indexes = new Map(indexes.map((index) => [index.name, index]));
    for (const name of saved.keys()) if (!this.indexes.has(name)) saveCaptureState(state, name, undefined);

    const backlog = indexes.reduce((sum, { spec }) => sum + (transport.backlog(spec.rereads)?.messages ?? 0), 0);
    const rereads = (this.rereads = new RereadQueue(sequencer, messages, backlog, transport.usage().maxBytes));
    const catalog = (this.catalog = new TableCatalog(indexes, sequencer, state));
    const publisher = (this.publisher = new Publisher(this.indexes, catalog, rereads, sequencer, messages));
    this.transactions = new Transactions(options.spoolDir, indexes, { ...parts, publisher, outbox });
    this.timeout = { ms: options.source.timeoutMs };
  }

  /** The highest that has been issued. */
  get version(): Sequence {
    return this.sequencer.last;
  }

  /** Up to when, by this machine's clock, every commit of the source has been read. */
  get readThroughMs(): Timestamp | undefined {
    return this.progress.readThroughMs;
  }

  raiseVersion(floor: Sequence): void {
    this.sequencer.raiseTo(floor);
  }

  /** Resolves once the request is on disk. */
  async resync(name: string, reason: string): Promise<void> {
    const index = this.indexes.get(name);
    if (index) this.publisher.resync(index, reason);
    await this.outbox.flush(this.tasks.signal);
  }

  /** Has a document read again and published, in order with the stream. `published` sees it through. */
  reread(index: IndexCapture, table: TableName, { key, routing }: DocumentKey): void {
    this.publisher.request({ kind: 'document', feed: index.name, view: quoteTable(table), key, routing });
  }

  async run(): Promise<void> {
    try {
      await this.options.outage.retry(
        () => this.follow(),
        (error) => this.recover(error),
        this.tasks.signal,
      );
    } catch (error) {
      // What was written meanwhile is in no binlog, so the next start has to read the tables.
      if (error instanceof UnloggedChangesError) this.progress.forgetPosition();
      throw explainSourceError(error, this.options.source.connection);
    } finally {
      this.transactions.discard();
      await this.outbox.close();
    }
  }

  /** Resolves when all that the source has committed by now is in the broker, with the reads that it calls for. */
  async published(indexes: IndexCapture[], signal: AbortSignal): Promise<void> {
    const { outbox, catalog } = this;
    for (let failed: Watermarks | undefined; ;) {
      const watermarks = await this.connected.when(
        () => this.watermarks !== failed,
        () => this.watermarks,
        signal,
      );
      if (await watermarks?.tryToCatchUp(signal)) break;
      failed = watermarks;
    }
    await catalog.changed.until(() => catalog.stale.length === 0, signal);
    const relays = catalog.cascadeRoutes.flatMap(({ relay }) => relay?.index ?? []);
    await this.rereads.drain(this.sequencer.last, async () => {
      await outbox.flush(signal);
      await Promise.all(
        [...new Set([...indexes, ...relays])].map(({ spec }) => this.options.transport.settled(spec.rereads, signal)),
      );
    });
    await Promise.all(
      indexes.map(({ changed, state, state: { wantedAt } }) => changed.until(() => state.syncedAt >= wantedAt, signal)),
    );
    await outbox.flush(signal);
  }

  /** One connection's life. Everything that uses it starts and ends with it. */
  private async follow(): Promise<void> {
    const { options, sequencer, progress, replay, outbox, catalog, publisher, transactions, rereads } = this;
    const connection = new TaskGroup(this.tasks.signal);
    const source = new Source(options.source, this.timeout);
    let session: ReplicationSession | undefined;
    try {
      const { server, tracker } = await source.use((query) => this.locate(query), connection.signal);
      this.clockAheadMs = server.clockAheadMs;
      session = new ReplicationSession({
        ...options.source,
        start: tracker.start,
        verify: { sql: identitySql(server.flavour), check: (row) => source.expectIdentity(String(row.identity)) },
      });
      const stream = new Stream(tracker, server.clockAheadMs, {
        catalog,
        transactions,
        publisher,
        progress,
        replay,
        outbox,
      });
      const watermarks = new Watermarks(source, stream, publisher, sequencer, connection);
      const reader = new ViewReader({ catalog, publisher, outbox, watermarks, stream }, connection.signal);
      const parts = { ...options, catalog, sequencer, outbox, publisher, rereads, reader, source };

      const replication = session;
      connection.run((signal) => stream.follow(replication, () => this.onOpen(watermarks, tracker.position), signal));
      connection.run((signal) => this.refreshSchemas(watermarks, signal));
      connection.run((signal) => this.watchForReplication(source, server, signal));
      for (const index of this.indexes.values()) {
        connection.run((signal) => new Snapshotter(index, parts, signal).run());
        connection.run(() => new Rereader(index, parts, connection).run());
      }
      await connection.ended();
    } finally {
      connection.stop();
      session?.close();
      source.close();
      publisher.windows.clear();
    }
  }

  /** Checks the server, and finds the position from which to go on. */
  private async locate(session: Session): Promise<{ server: Server; tracker: PositionTracker }> {
    const server = await describeServer(session);
    const patterns = this.options.indexes.flatMap(({ tables, embedded }) => [...tables, ...embedded]);
    const databases = patterns.map(({ database }) => database).filter((name) => !name.includes('*'));
    const [fault] = await findSettingFaults(session, server, databases);
    if (fault) throw fault;

    const saved = this.progress.position;
    const tracker = saved ? await resume(session, server, saved) : await startAtEnd(session, server);
    // Listed after the position was taken, so that a new table is in the list or in the stream.
    const names = await expandPatterns(session, patterns, server.ignoresNameCase);
    if (!saved) this.transactions.forgetPrepared();
    await this.replay.connect(session, server, saved !== undefined);
    if (this.progress.publishing) this.options.log.info('Publishing the rest of a large transaction first');
    this.catalog.connect(server, names, saved ? 'recheck' : 'untrusted');
    this.progress.follow(tracker);
    return { server, tracker };
  }

  private onOpen(watermarks: Watermarks, { mark: coordinates, gtids }: SourcePosition): void {
    this.options.outage.end();
    this.options.log.info(
      { position: coordinates ? `${coordinates.file}:${coordinates.offset}` : gtids },
      'Following the binlog',
    );
    this.watermarks = watermarks;
    this.connected.notify();
  }

  /** @returns whether connecting again can help */
  private recover(error: unknown): boolean {
    const isUnreadable = isUnreadableBinlog(error) || (error instanceof BinlogError && error.kind === 'damaged');
    if (!isUnreadable && !(error instanceof PositionLostError)) return isSourceUnavailable(error);

    // The network can damage an event too, so a position is given up only at the second failure there.
    const position = JSON.stringify(this.progress.position);
    if (isUnreadable && position !== this.unreadableAt) this.unreadableAt = position;
    else if (position === this.abandonedAt) return false;
    else {
      this.options.log.warn(
        { reason: messageOf(error) },
        'The binlog cannot be followed from the saved position. Going on from its end, and reading every table again',
      );
      this.abandonedAt = position;
      this.progress.forgetPosition();
    }
    return true;
  }

  private async refreshSchemas(watermarks: Watermarks, signal: AbortSignal): Promise<never> {
    const { catalog, outbox } = this;
    for (;;) {
      await catalog.changed.until(() => catalog.stale.length > 0, signal);
      // Catching up first lets one reading answer all the DDL of a backlog.
      await watermarks.whenCaughtUp(() => undefined);
      const { stale, staleSince } = catalog;
      await watermarks.read(
        staleSince,
        (session) =>
          readTables(
            session,
            stale.map(({ name }) => name),
          ),
        (tables) => {
          const readings = stale.map((tracked, at) => [tracked, tables[at]] as const);
          // DDL that the stream has met since may be younger than the reading.
          catalog.adopt(new Map(readings.filter(([tracked]) => tracked.staleSince <= staleSince)));
          outbox.commit();
        },
      );
    }
  }

  private async watchForReplication(source: Source, server: Server, signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(replicaCheckIntervalMs, undefined, { signal });
      const fault = await source.use((session) => findReplicaFault(session, server), signal);
      if (fault) throw fault;
    }
  }
}

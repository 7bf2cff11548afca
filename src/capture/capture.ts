import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Conduit } from '../transport/transport.js';
import { BinlogError } from '../mysql/binlog/events.js';
import {
  PositionLostError,
  resume,
  startAtEnd,
  type Position,
  type PositionTracker,
} from '../mysql/binlog/position.js';
import { findReplicaFault, findSettingFaults, UnloggedChangesError } from '../mysql/connection/preflight.js';
import { ReplicationSession } from '../mysql/connection/replication-session.js';
import { readTables } from '../mysql/schema/read-tables.js';
import { binlogEnd, describeServer, identitySql, type Server } from '../mysql/connection/server.js';
import type { Session } from '../mysql/connection/session.js';
import { explainSourceError, isSourceAway, isUnreadableBinlog } from '../mysql/connection/source-errors.js';
import { Source, type Patience, type SourceOptions } from '../mysql/connection/source.js';
import { quoteTable } from '../mysql/query/sql.js';
import { expandPatterns } from '../mysql/schema/table-pattern.js';
import type { TableName } from '../model/table.js';
import { Condition } from '../support/condition.js';
import { messageOf } from '../support/errors.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { Throttle } from '../support/throttle.js';
import { Catalog } from './schema/catalog.js';
import type { DocumentKey, FeedSpec } from './capture-spec.js';
import { Feed, type FeedState } from './index-capture.js';
import { Fence } from './snapshot/watermarks.js';
import { Loader } from './snapshot/snapshotter.js';
import { Outbox } from './publish/outbox.js';
import { Publisher } from './publish/publisher.js';
import { RereadQueue } from './reread/reread-queue.js';
import { Rereader } from './reread/rereader.js';
import { Stream } from './stream/stream.js';
import { Transactions } from './stream/transactions.js';
import { ViewReader } from './snapshot/view-reader.js';

const replicaCheckIntervalMs = 10_000;

export interface CaptureOptions {
  conduit: Conduit;
  source: SourceOptions;
  feeds: FeedSpec[];
  chunkRows: number;
  /** Of loads and resyncs. */
  throttle: Throttle;
  outage: Outage;
  spoolDir: string;
  /** Every version that is issued is higher. */
  versionFloor: number;
  log: Logger;
}

/** Turns a source's committed transactions and tables into messages, through outages and restarts. */
export class Capture {
  readonly feeds: Map<string, Feed>;
  /** By how much the source's clock is ahead of this machine's. */
  clockAheadMs = 0;
  private readonly outbox: Outbox;
  private readonly catalog: Catalog;
  private readonly rereads: RereadQueue;
  private readonly publisher: Publisher;
  private readonly transactions: Transactions;
  private readonly patience: Patience;
  private readonly linked = new Condition();
  private fence?: Fence;
  /** Where the binlog last could not be read, and where it was last given up. */
  private unreadableAt?: string;
  private abandonedAt?: string;

  constructor(
    private readonly options: CaptureOptions,
    private readonly tasks: TaskGroup,
  ) {
    const { conduit } = options;
    const outbox = (this.outbox = new Outbox(conduit, (error) => tasks.fail(error)));
    this.raiseVersion(options.versionFloor);

    const saved = outbox.load<FeedState>('feed');
    const feeds = options.feeds.map((spec) => new Feed(spec, saved.get(spec.name), outbox));
    this.feeds = new Map(feeds.map((feed) => [feed.name, feed]));
    for (const name of saved.keys()) if (!this.feeds.has(name)) outbox.save('feed', name, undefined);

    const backlog = feeds.reduce((sum, { spec }) => sum + (conduit.backlog(spec.rereads)?.messages ?? 0), 0);
    this.rereads = new RereadQueue(outbox, backlog, conduit.usage().maxBytes);
    this.catalog = new Catalog(feeds, outbox);
    this.publisher = new Publisher(this.feeds, this.catalog, this.rereads, outbox);
    this.transactions = new Transactions(options.spoolDir, feeds, this.publisher, outbox);
    this.patience = { ms: options.source.timeoutMs };
  }

  /** The highest that has been issued. */
  get version(): number {
    return this.outbox.version;
  }

  /** Up to when, by this machine's clock, every commit of the source has been read. */
  get readThroughMs(): number | undefined {
    return this.outbox.readThroughMs;
  }

  raiseVersion(floor: number): void {
    this.outbox.version = Math.max(this.outbox.version, floor);
  }

  /** Resolves once the request is on disk. */
  async resync(name: string, reason: string): Promise<void> {
    const feed = this.feeds.get(name);
    if (feed) this.publisher.resync(feed, reason);
    await this.outbox.flush(this.tasks.signal);
  }

  /** Has a document read again and published, in order with the stream. `published` sees it through. */
  reread(feed: Feed, table: TableName, { key, routing }: DocumentKey): void {
    this.publisher.request({ kind: 'document', feed: feed.name, view: quoteTable(table), key, routing });
  }

  async run(): Promise<void> {
    try {
      await this.options.outage.outlast(
        () => this.follow(),
        (error) => this.recover(error),
        this.tasks.signal,
      );
    } catch (error) {
      // What was written meanwhile is in no binlog, so the next start has to read the tables.
      if (error instanceof UnloggedChangesError) this.outbox.position = () => undefined;
      throw explainSourceError(error, this.options.source.connection);
    } finally {
      this.transactions.discard();
      await this.outbox.close();
    }
  }

  /** Resolves when all that the source has committed by now is in the broker, with the reads that it calls for. */
  async published(feeds: Feed[], signal: AbortSignal): Promise<void> {
    const { outbox, catalog } = this;
    for (let failed: Fence | undefined; ;) {
      const fence = await this.linked.when(
        () => this.fence !== failed,
        () => this.fence,
        signal,
      );
      if (await fence?.tryToPass(signal)) break;
      failed = fence;
    }
    await catalog.changed.until(() => catalog.doubted.length === 0, signal);
    const relays = catalog.routes.flatMap(({ relay }) => relay?.feed ?? []);
    await this.rereads.drain(outbox.version, async () => {
      await outbox.flush(signal);
      await Promise.all(
        [...new Set([...feeds, ...relays])].map(({ spec }) => this.options.conduit.settled(spec.rereads, signal)),
      );
    });
    await Promise.all(
      feeds.map(({ changed, state, state: { wantedAt } }) => changed.until(() => state.syncedAt >= wantedAt, signal)),
    );
    await outbox.flush(signal);
  }

  /** One connection's life. Everything that uses it starts and ends with it. */
  private async follow(): Promise<void> {
    const { options, outbox, catalog, publisher, transactions, rereads } = this;
    const link = new TaskGroup(this.tasks.signal);
    const source = new Source(options.source, this.patience);
    let session: ReplicationSession | undefined;
    try {
      const { server, tracker } = await source.use((query) => this.locate(query), link.signal);
      this.clockAheadMs = server.clockAheadMs;
      session = new ReplicationSession({
        ...options.source,
        start: tracker.start,
        verify: { sql: identitySql(server.flavour), check: (row) => source.expectIdentity(String(row.identity)) },
      });
      const stream = new Stream(tracker, server.clockAheadMs, { catalog, transactions, publisher, outbox });
      const fence = new Fence(source, stream, publisher, outbox, link);
      const reader = new ViewReader({ catalog, publisher, outbox, fence, stream }, link.signal);
      const parts = { ...options, catalog, outbox, publisher, rereads, reader, source };

      const replication = session;
      link.run((signal) => stream.follow(replication, () => this.onOpen(fence, tracker.position), signal));
      link.run((signal) => this.refreshSchemas(fence, signal));
      link.run((signal) => this.watchForReplication(source, server, signal));
      for (const feed of this.feeds.values()) {
        link.run((signal) => new Loader(feed, parts, signal).run());
        link.run(() => new Rereader(feed, parts, link).run());
      }
      await link.ended();
    } finally {
      link.stop();
      session?.close();
      source.close();
      publisher.watches.clear();
    }
  }

  /** Checks the server, and finds the place from which to go on. */
  private async locate(session: Session): Promise<{ server: Server; tracker: PositionTracker }> {
    const server = await describeServer(session);
    const patterns = this.options.feeds.flatMap(({ tables, embedded }) => [...tables, ...embedded]);
    const databases = patterns.map(({ database }) => database).filter((name) => !name.includes('*'));
    const [fault] = await findSettingFaults(session, server, databases);
    if (fault) throw fault;

    const saved = this.outbox.position();
    const tracker = saved ? await resume(session, server, saved) : await startAtEnd(session, server);
    // Listed after the position was taken, so that a new table is in the list or in the stream.
    const names = await expandPatterns(session, patterns, server.ignoresNameCase);
    if (!saved) this.transactions.forgetPrepared();
    const { replay } = this.outbox;
    if (replay && !(saved && replay.mark && replay.server === server.identity)) {
      // An offset means nothing here, but no leader can have read beyond the end.
      this.outbox.replay = { ...replay, server: server.identity, mark: await binlogEnd(session) };
    }
    if (this.outbox.publishing) this.options.log.info('Publishing the rest of a large transaction first');
    this.catalog.connect(server, names, saved ? 'recheck' : 'untrusted');
    this.outbox.position = () => tracker.position;
    return { server, tracker };
  }

  private onOpen(fence: Fence, { mark, gtids }: Position): void {
    this.options.outage.end();
    this.options.log.info({ position: mark ? `${mark.file}:${mark.offset}` : gtids }, 'Following the binlog');
    this.fence = fence;
    this.linked.notify();
  }

  /** @returns whether connecting again can help */
  private recover(error: unknown): boolean {
    const isUnreadable = isUnreadableBinlog(error) || (error instanceof BinlogError && error.kind === 'damaged');
    if (!isUnreadable && !(error instanceof PositionLostError)) return isSourceAway(error);

    // The network can damage an event too, so a place is given up only at the second failure there.
    const place = JSON.stringify(this.outbox.position());
    if (isUnreadable && place !== this.unreadableAt) this.unreadableAt = place;
    else if (place === this.abandonedAt) return false;
    else {
      this.options.log.warn(
        { reason: messageOf(error) },
        'The binlog cannot be followed from the saved position. Going on from its end, and reading every table again',
      );
      this.abandonedAt = place;
      this.outbox.position = () => undefined;
    }
    return true;
  }

  private async refreshSchemas(fence: Fence, signal: AbortSignal): Promise<never> {
    const { catalog, outbox } = this;
    for (;;) {
      await catalog.changed.until(() => catalog.doubted.length > 0, signal);
      // Catching up first lets one reading answer all the DDL of a backlog.
      await fence.pass(() => undefined);
      const { doubted, doubtedAt } = catalog;
      await fence.read(
        doubtedAt,
        (session) =>
          readTables(
            session,
            doubted.map(({ name }) => name),
          ),
        (tables) => {
          const readings = doubted.map((tracked, at) => [tracked, tables[at]] as const);
          // DDL that the stream has met since may be younger than the reading.
          catalog.adopt(new Map(readings.filter(([tracked]) => tracked.doubtedAt <= doubtedAt)));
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

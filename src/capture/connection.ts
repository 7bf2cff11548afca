import { setTimeout as sleep } from 'node:timers/promises';
import { checkNothingUnlogged, type PositionTracker } from '../mysql/binlog/position.js';
import { findReplicaFault } from '../mysql/connection/preflight.js';
import type { ReplicationSession } from '../mysql/connection/replication-session.js';
import type { Server } from '../mysql/connection/server.js';
import { isTableLocked } from '../mysql/connection/source-errors.js';
import type { Source } from '../mysql/connection/source.js';
import { isHidden } from '../mysql/schema/read-tables.js';
import { readTablesAndViews } from '../mysql/schema/read-views.js';
import { expandPatterns } from '../mysql/schema/table-pattern.js';
import { FairSlots } from '../support/fair-slots.js';
import { TaskGroup } from '../support/task-group.js';
import { RecordFiller, type FillerParts } from './cascade/record-filler.js';
import type { IndexCapture } from './index-capture.js';
import { Rereader } from './reread/rereader.js';
import type { OpenWindows } from './snapshot/deduplication-window.js';
import type { ChunkRows } from './snapshot/run-ahead.js';
import { Snapshotter } from './snapshot/snapshotter.js';
import { ViewReader } from './snapshot/view-reader.js';
import { Watermarks } from './snapshot/watermarks.js';
import { Stream, type StreamParts } from './stream/stream.js';

const replicaCheckIntervalMs = 10_000;
const concurrentReads = 3;
const overdueMs = 500;
/** Three reads, three slow ones, and room for those that have just turned out slow. */
export const maxSessions = 12;

export interface SourceConnectionParts extends StreamParts, Omit<FillerParts, 'watermarks'> {
  windows: OpenWindows;
  chunkRows: ChunkRows;
}

/** One connection to the source, with all that starts and ends with it. */
export class SourceConnection {
  readonly watermarks: Watermarks;
  private readonly stream: Stream;
  private readonly slots = new FairSlots(concurrentReads, overdueMs);

  constructor(
    private readonly source: Source,
    private readonly server: Server,
    tracker: PositionTracker,
    private readonly parts: SourceConnectionParts,
    private readonly tasks: TaskGroup,
  ) {
    this.stream = new Stream(tracker, server, parts);
    this.watermarks = new Watermarks(source, this.stream, parts.windows, parts.sequencer, tasks);
  }

  /** Aborts when the connection ends. */
  get signal(): AbortSignal {
    return this.tasks.signal;
  }

  /** Rejects with what has ended it. */
  run(replication: ReplicationSession, onOpen: () => void): Promise<void> {
    const { tasks, parts, watermarks } = this;
    tasks.run((signal) => this.stream.follow(replication, onOpen, signal));
    tasks.run(() => this.refreshSchemas());
    tasks.run(() => this.listTables());
    tasks.run(() => this.watchForReplication());
    tasks.run((signal) => new RecordFiller({ ...parts, watermarks }, signal).run());
    return tasks.ended();
  }

  /** Works off what an index is owed, until the connection ends or the signal aborts. It rejects if the index fails. */
  serve(index: IndexCapture, stop: AbortSignal): Promise<void> {
    const { stream, watermarks, slots } = this;
    const tasks = new TaskGroup(stop);
    tasks.stopWith(this.signal);
    const reader = new ViewReader(index, { ...this.parts, stream, watermarks, slots }, tasks.signal);
    const parts = { ...this.parts, watermarks, reader };
    const rereader = new Rereader(index, parts, tasks.signal);
    tasks.run((signal) => new Snapshotter(index, parts, signal).run());
    tasks.run(() => rereader.serveRecent());
    tasks.run(() => rereader.serveOlder());
    return tasks.ended();
  }

  private async refreshSchemas(): Promise<never> {
    const { watermarks, signal } = this;
    const { catalog, outbox } = this.parts;
    for (;;) {
      await catalog.changed.until(() => catalog.stale.length > 0, signal);
      // Catching up first lets one reading answer all the DDL of a backlog.
      await watermarks.whenCaughtUp(() => undefined);
      const { stale, staleSince } = catalog;
      const names = stale.map(({ name }) => name);
      await watermarks.read(
        staleSince,
        async (session) => {
          const tables = await readTablesAndViews(session, names);
          // What the account may not read is missing from the definitions, just like what has been dropped.
          const doubtful = stale.filter(({ table, isRemoved }, at) =>
            tables[at] ? JSON.stringify(table) !== JSON.stringify(tables[at]) : !isRemoved,
          );
          const areHidden = await Promise.all(doubtful.map(({ name }) => isHidden(session, name)));
          return { tables, hidden: new Set(doubtful.filter((_, at) => areHidden[at])) };
        },
        (answer) => {
          if ('error' in answer && isTableLocked(answer.error)) return;
          if ('error' in answer) throw answer.error;
          const { tables, hidden } = answer.result;
          // DDL that the stream has met since may be younger than the reading.
          const readings = stale
            .map((tracked, at) => [tracked, tables[at]] as const)
            .filter(([tracked]) => tracked.staleSince <= staleSince);
          catalog.adopt(new Map(readings.filter(([tracked]) => !hidden.has(tracked))));
          for (const [tracked] of readings) if (hidden.has(tracked)) catalog.reportHidden(tracked);
          outbox.commit();
        },
      );
    }
  }

  private async listTables(): Promise<never> {
    const { source, server, signal } = this;
    const { catalog } = this.parts;
    for (;;) {
      await catalog.changed.until(() => catalog.unlisted.size > 0, signal);
      const specs = new Map([...catalog.unlisted].map((index) => [index, index.spec]));
      const patterns = [...specs.values()].flatMap(({ tables }) => tables);
      const names = await source.use((session) => expandPatterns(session, patterns, server.ignoresNameCase), signal);
      // An index that has been defined anew meanwhile may have other patterns.
      const listed = [...specs.keys()].filter((index) => specs.get(index) === index.spec);
      catalog.noteListed(listed, names);
    }
  }

  private async watchForReplication(): Promise<never> {
    const { source, server, signal } = this;
    for (;;) {
      await sleep(replicaCheckIntervalMs, undefined, { signal });
      const fault = await source.use((session) => findReplicaFault(session, server), signal);
      if (fault) throw fault;
      await source.use((session) => checkNothingUnlogged(session, server, this.stream.tracker.position), signal);
    }
  }
}

/**
 * Guarantees that once a snapshot has ended, the index has a document for every row and for nothing else.
 *
 * The tables are read in chunks, in key order, each between watermarks. The cursor commits with the chunk's messages,
 * so a restart goes on behind the last chunk. Unless the index was empty, each chunk is compared with it, and only the
 * documents that differ are published. When every chunk is applied, a sweep looks up in the tables each document whose
 * version is older than the snapshot's start, and deletes those that have no row.
 *
 * A snapshot goes on through DDL, and the one that the DDL asks for follows it. So it ends however often that happens.
 * It neither begins nor goes on while the brake has yet to judge an inference, or has stopped one.
 */
import assert from 'node:assert';
import { estimateRows } from '../../mysql/schema/read-tables.js';
import type { Throttle } from '../../support/throttle.js';
import type { SweepRequest } from '../capture-spec.js';
import type { Snapshot } from '../capture-state.js';
import type { IndexCapture, IndexView } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { TableCatalog } from '../schema/catalog.js';
import { RunAhead, type ChunkRows } from './run-ahead.js';
import { ViewReplacedError, type ViewReader } from './view-reader.js';
import type { Watermarks } from './watermarks.js';

export interface SnapshotterParts {
  catalog: TableCatalog;
  outbox: Outbox;
  reader: ViewReader;
  watermarks: Watermarks;
  chunkRows: ChunkRows;
  throttle: Throttle;
}

/** Reads an index's tables whenever it asks for that: the first load and every resync. */
export class Snapshotter {
  constructor(
    private readonly index: IndexCapture,
    private readonly parts: SnapshotterParts,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<never> {
    const { index, signal } = this;
    const { owed, state } = index;
    const { catalog, outbox } = this.parts;
    for (;;) {
      await owed.changed.until(() => (state.snapshot ?? state.wantedSince) !== undefined && index.mayResync, signal);
      if (!state.snapshot) await this.rest();
      const snapshot = state.snapshot ?? (await catalog.whenKnown(index, () => this.begin(), signal));
      if (!snapshot) continue;
      if (snapshot.tables.length > 0) await this.read(snapshot);
      if (!this.goesOn(snapshot)) continue;
      await outbox.flush(signal);
      await index.spec.sink.settled(signal);
      // The index of a table that has been dropped meanwhile is left as it is.
      const views = await catalog.whenBound(index, () => [...index.views.values()], signal);
      if (!this.goesOn(snapshot)) continue;
      if (snapshot.sweeps && views.length > 0 && !(await this.sweep(snapshot, views))) continue;
      if (!this.goesOn(snapshot)) continue;
      assert(snapshot.tables.length === 0, 'A snapshot ended with tables unread.');
      owed.endSnapshot(snapshot);
      outbox.commit();
      if (views.length > 0) index.log.info({ rows: snapshot.rows, written: snapshot.written }, 'Loaded');
    }
  }

  private goesOn(snapshot: Snapshot): boolean {
    return this.index.state.snapshot === snapshot && this.index.mayResync;
  }

  private async rest(): Promise<void> {
    const { owed, resyncPacer } = this.index;
    const restMs = (): number => resyncPacer.restMs(owed.waiters > 0);
    for (let ms; (ms = restMs()) > 0;) {
      const { waiters } = owed;
      await owed.changed.within(ms, () => owed.waiters > waiters, this.signal);
    }
  }

  /** @returns false if it was cut short */
  private async sweep(snapshot: Snapshot, views: IndexView[]): Promise<boolean> {
    const { index, signal } = this;
    const { reader, throttle } = this.parts;
    // The index deletes as soon as it has an answer.
    const unlessCut = <T>(result: T): T => {
      if (!this.goesOn(snapshot)) throw new ViewReplacedError();
      return result;
    };
    const request: SweepRequest = {
      before: snapshot.startedAt,
      after: snapshot.sweepCursor,
      views,
      ask: (query) =>
        reader.ask(views, snapshot.startedAt, (session) => index.resyncPacer.timed(query(session))).then(unlessCut),
      onPage: async (next, documents) => {
        snapshot.sweepCursor = next;
        index.owed.save();
        // Counted a second's worth at a time, so that a throttled sweep is seen to move.
        for (let left = documents, step; (step = throttle.limit(left)) > 0; left -= step) {
          snapshot.swept = (snapshot.swept ?? 0) + step;
          await throttle.spend(step, signal);
        }
        unlessCut(undefined);
      },
    };
    try {
      await index.spec.sink.sweep(request, signal);
      return true;
    } catch (error) {
      if (error instanceof ViewReplacedError) return false;
      throw error;
    }
  }

  private begin(): Snapshot | undefined {
    const { index } = this;
    const { isUntouched, views } = index;
    if (!index.mayResync) return undefined;
    if (views.size === 0) index.log.warn('A table of this index does not exist. The index is left as it is');
    index.isUntouched = false;
    index.resyncPacer.begin();
    return index.owed.beginSnapshot([...views.keys()], isUntouched);
  }

  private async read(snapshot: Snapshot): Promise<void> {
    const { index, signal } = this;
    const { catalog, outbox, reader, watermarks, chunkRows, throttle } = this.parts;
    index.log.info(snapshot.rows > 0 ? { resumedAfterRows: snapshot.rows } : {}, 'Loading');
    // A message that is still on its way could change a document after that was found to be right.
    if (snapshot.compares) await outbox.flush(signal).then(() => index.spec.sink.settled(signal));
    snapshot.estimatedRows = 0;
    for (const { view } of index.views.values()) {
      const answer = await watermarks.ask((session) => estimateRows(session, view.table), signal);
      if ('result' in answer) snapshot.estimatedRows += answer.result;
    }
    const runAhead = new RunAhead(chunkRows);
    for (let id; (id = snapshot.tables[0]) !== undefined;) {
      const indexView = await catalog.whenBound(index, () => index.views.get(id), signal);
      if (!this.goesOn(snapshot)) return;
      if (!indexView) {
        Object.assign(snapshot, { tables: snapshot.tables.slice(1), cursor: undefined });
        continue;
      }
      const rowsBefore = snapshot.rows;
      await reader.publishChunk(indexView, snapshot, throttle.limit(runAhead.rows), (page, written) => {
        snapshot.written = (snapshot.written ?? 0) + written;
        snapshot.rows += page.documents.length;
        snapshot.cursor = page.next;
        if (!page.next) snapshot.tables.shift();
        index.owed.save();
      });

      await runAhead.add(outbox.flush(signal).then(() => index.spec.sink.settled(signal)));
      if (snapshot.tables.length > 0) await throttle.spend(snapshot.rows - rowsBefore, signal);
    }
  }
}

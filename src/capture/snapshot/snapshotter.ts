/**
 * Guarantees that once a snapshot has ended, the index has a document for every row and for nothing else.
 *
 * The tables are read in chunks, in key order, each between watermarks. The cursor commits with the chunk's messages,
 * so a restart goes on behind the last chunk. When every chunk is applied, a sweep deletes the documents whose version
 * is older than the snapshot's start: neither a chunk nor the stream has written them since.
 */
import assert from 'node:assert';
import type { Source } from '../../mysql/connection/source.js';
import { estimateRows } from '../../mysql/schema/read-tables.js';
import type { Throttle } from '../../support/throttle.js';
import type { Snapshot } from '../capture-state.js';
import type { IndexCapture } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Sequencer } from '../publish/sequencer.js';
import type { TableCatalog } from '../schema/catalog.js';
import type { ViewReader } from './view-reader.js';

/** How far a load may run ahead of its index. Live changes queue up behind these chunks. */
const maxUnappliedChunks = 3;

export interface SnapshotterParts {
  catalog: TableCatalog;
  sequencer: Sequencer;
  outbox: Outbox;
  reader: ViewReader;
  source: Source;
  chunkRows: number;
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
    for (;;) {
      await index.changed.until(() => !index.isSynced, signal);
      const snapshot = await this.whenTrusted(() => (index.state.snapshot ??= this.begin()));
      if (snapshot.tables.length > 0) await this.read(snapshot);
      if (index.state.snapshot !== snapshot) continue;

      await this.parts.outbox.flush(signal);
      await index.spec.sink.settled(signal);
      if (snapshot.sweeps) await index.spec.sink.sweep(snapshot.startedAt, signal);
      if (index.state.snapshot !== snapshot) continue;
      assert(snapshot.tables.length === 0, 'A snapshot ended with tables unread.');
      index.state.snapshot = undefined;
      index.state.syncedAt = snapshot.startedAt;
      index.state.snapshotEndedAt = this.parts.sequencer.next();
      index.save();
      this.parts.outbox.commit();
      if (index.views.size > 0) index.log.info({ rows: snapshot.rows }, 'Loaded');
    }
  }

  private whenTrusted<T>(action: () => T): Promise<T> {
    const { catalog } = this.parts;
    return catalog.changed.when(() => !catalog.hasUntrusted, action, this.signal);
  }

  private begin(): Snapshot {
    const { index } = this;
    const { wanted } = index.state;
    if (index.views.size === 0) index.log.warn('A table of this index does not exist. The index is left as it is');
    const sweeps = wanted === 'all' && index.views.size > 0 && !index.isUntouched;
    index.state.wanted = [];
    index.isUntouched = false;
    index.save();
    const tables = wanted === 'all' ? [...index.views.keys()] : wanted;
    return { startedAt: this.parts.sequencer.next(), tables, rows: 0, estimatedRows: 0, sweeps };
  }

  private async read(snapshot: Snapshot): Promise<void> {
    const { index, signal } = this;
    const { outbox, reader, source, chunkRows, throttle } = this.parts;
    index.log.info(snapshot.rows > 0 ? { resumedAfterRows: snapshot.rows } : {}, 'Loading');
    snapshot.estimatedRows = 0;
    for (const { view } of index.views.values()) {
      snapshot.estimatedRows += await source.use((session) => estimateRows(session, view.table), signal);
    }

    const unapplied: Promise<void>[] = [];
    for (let id; (id = snapshot.tables[0]) !== undefined;) {
      const indexView = await this.whenTrusted(() => index.views.get(id));
      if (index.state.snapshot !== snapshot) return;
      if (!indexView) {
        snapshot.tables.shift();
        continue;
      }
      const rowsBefore = snapshot.rows;
      const request = { notBefore: snapshot.startedAt, after: snapshot.cursor, maxRows: throttle.limit(chunkRows) };
      await reader.publishPage(indexView, request, (page) => {
        snapshot.rows += page.documents.length;
        snapshot.cursor = page.next;
        if (!page.next) snapshot.tables.shift();
        index.save();
      });

      const applied = outbox.flush(signal).then(() => index.spec.sink.settled(signal));
      // It fails only by an abort, which the next await meets as well.
      applied.catch(() => undefined);
      if (unapplied.push(applied) > maxUnappliedChunks) await unapplied.shift();
      if (snapshot.tables.length > 0) await throttle.spend(snapshot.rows - rowsBefore, signal);
    }
  }
}

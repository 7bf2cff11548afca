import { estimateRows } from '../../mysql/schema/read-tables.js';
import type { Source } from '../../mysql/connection/source.js';
import type { Throttle } from '../../support/throttle.js';
import type { Catalog } from '../schema/catalog.js';
import type { Feed, Pass } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { ViewReader } from './view-reader.js';

/** How far a load may run ahead of its index. Live changes queue up behind these chunks. */
const maxUnappliedChunks = 3;

export interface LoaderParts {
  catalog: Catalog;
  outbox: Outbox;
  reader: ViewReader;
  source: Source;
  chunkRows: number;
  throttle: Throttle;
}

/** Reads a feed's tables whenever it asks for that: the first load and every resync. */
export class Loader {
  constructor(
    private readonly feed: Feed,
    private readonly parts: LoaderParts,
    private readonly signal: AbortSignal,
  ) {}

  async run(): Promise<never> {
    const { feed, signal } = this;
    for (;;) {
      await feed.changed.until(() => !feed.isSynced, signal);
      const pass = await this.whenTrusted(() => (feed.state.pass ??= this.begin()));
      if (pass.tables.length > 0) await this.read(pass);
      if (feed.state.pass !== pass) continue;

      await this.parts.outbox.flush(signal);
      await feed.spec.index.settled(signal);
      if (pass.sweeps) await feed.spec.index.sweep(pass.startedAt, signal);
      if (feed.state.pass !== pass) continue;
      Object.assign(feed.state, {
        pass: undefined,
        syncedAt: pass.startedAt,
        passEndedAt: this.parts.outbox.nextVersion(),
      });
      feed.save();
      this.parts.outbox.commit();
      if (feed.views.size > 0) feed.log.info({ rows: pass.rows }, 'Loaded');
    }
  }

  private whenTrusted<T>(action: () => T): Promise<T> {
    const { catalog } = this.parts;
    return catalog.changed.when(() => !catalog.hasUntrusted, action, this.signal);
  }

  private begin(): Pass {
    const { feed } = this;
    const { wanted } = feed.state;
    if (feed.views.size === 0) feed.log.warn('A table of this index does not exist. The index is left as it is');
    const sweeps = wanted === 'all' && feed.views.size > 0 && !feed.isUntouched;
    feed.state.wanted = [];
    feed.isUntouched = false;
    feed.save();
    const tables = wanted === 'all' ? [...feed.views.keys()] : wanted;
    return { startedAt: this.parts.outbox.nextVersion(), tables, rows: 0, estimatedRows: 0, sweeps };
  }

  private async read(pass: Pass): Promise<void> {
    const { feed, signal } = this;
    const { outbox, reader, source, chunkRows, throttle } = this.parts;
    feed.log.info(pass.rows > 0 ? { resumedAfterRows: pass.rows } : {}, 'Loading');
    pass.estimatedRows = 0;
    for (const { view } of feed.views.values()) {
      pass.estimatedRows += await source.use((session) => estimateRows(session, view.table), signal);
    }

    const unapplied: Promise<void>[] = [];
    for (let id; (id = pass.tables[0]) !== undefined;) {
      const feedView = await this.whenTrusted(() => feed.views.get(id));
      if (feed.state.pass !== pass) return;
      if (!feedView) {
        pass.tables.shift();
        continue;
      }
      const rowsBefore = pass.rows;
      const request = { notBefore: pass.startedAt, after: pass.cursor, maxRows: throttle.limit(chunkRows) };
      await reader.publishPage(feedView, request, (page) => {
        pass.rows += page.documents.length;
        pass.cursor = page.next;
        if (!page.next) pass.tables.shift();
        feed.save();
      });

      const applied = outbox.flush(signal).then(() => feed.spec.index.settled(signal));
      // It fails only by an abort, which the next await meets as well.
      applied.catch(() => undefined);
      if (unapplied.push(applied) > maxUnappliedChunks) await unapplied.shift();
      if (pass.tables.length > 0) await throttle.spend(pass.rows - rowsBefore, signal);
    }
  }
}

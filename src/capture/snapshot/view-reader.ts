/**
 * Guarantees that the documents which queries find are published in order with the stream, and with each other.
 *
 * Every read lies between watermarks. An index has one read at a time, held until its documents are published, so an
 * older reading never follows a newer one. A read whose table was altered meanwhile is thrown away.
 */
import type { Page, PageRequest } from '../../documents/view.js';
import type { DocumentKey } from '../../model/id.js';
import { writeOrigin } from '../../model/row-change.js';
import type { Sequence } from '../../model/version.js';
import type { Session } from '../../mysql/connection/session.js';
import {
  isAccessDenied,
  isRowError,
  isSourceUnavailable,
  isStatementError,
} from '../../mysql/connection/source-errors.js';
import { Bytes } from '../../support/bytes.js';
import { messageOf } from '../../support/errors.js';
import type { FairSlots, Timed } from '../../support/fair-slots.js';
import type { Snapshot } from '../capture-state.js';
import type { IndexCapture, IndexView } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { Sequencer } from '../publish/sequencer.js';
import type { Cause } from '../reread/owed-rereads.js';
import type { TableCatalog } from '../schema/catalog.js';
import type { Stream } from '../stream/stream.js';
import type { DeduplicationWindow } from './deduplication-window.js';
import { PagePublisher } from './page-publisher.js';
import type { Answer, Watermarks } from './watermarks.js';

const maxPageBytes = 4 << 20;

export interface ReaderParts {
  catalog: TableCatalog;
  publisher: Publisher;
  sequencer: Sequencer;
  outbox: Outbox;
  watermarks: Watermarks;
  stream: Stream;
  /** Bounds the pages in memory and the connections, however many indexes read at once. */
  slots: FairSlots;
}

interface Reading<T> {
  query: (session: Session) => Promise<T>;
  inspect?: (result: T) => Promise<void>;
  /** Runs between two transactions. */
  use: (result: T, window: DeduplicationWindow) => void;
}

/** The caller has to look at the index's views again, and try once more. */
export class ViewReplacedError extends Error {}

/** Reads for one index. It throws what keeps that index from going on. */
export class ViewReader {
  /** Whether the source has refused the last query, and the tables have been read again for that. */
  private wasRefused = false;

  constructor(
    private readonly index: IndexCapture,
    private readonly parts: ReaderParts,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Publishes one page. `onPublished` runs in the commit of its last rows, unless the view has been replaced meanwhile.
   * @returns whether it ran
   */
  publishPage(
    indexView: IndexView,
    { notBefore, ...request }: Omit<PageRequest, 'maxBytes'> & { notBefore: Sequence },
    onPublished: (page: Page) => void,
  ): Promise<boolean> {
    return this.read([indexView], notBefore, {
      query: (session) => this.readPage(session, indexView, request),
      use: ({ absent = [], needReread = [], ...page }, window) => {
        const publisher = this.publisherIn(window, 'reread');
        const areGone = indexView.hasOneRowForEachId;
        for (const text of areGone ? absent : []) publisher.publishDelete(indexView, indexView.keyOfFound(text));
        publisher.publishFound(indexView, page.documents);
        onPublished({ ...page, needReread: areGone ? needReread : [...needReread, ...absent] });
      },
    });
  }

  /** Like `publishPage`, for the next chunk of a snapshot. One that compares publishes only what differs. */
  publishChunk(
    indexView: IndexView,
    { startedAt, cursor: after, compares }: Snapshot,
    maxRows: number,
    onPublished: (page: Page, written: number) => void,
  ): Promise<boolean> {
    const { resyncPacer, spec } = this.index;
    let equal: boolean[] = [];
    return this.read([indexView], startedAt, {
      query: (session) => resyncPacer.timed(this.readPage(session, indexView, { after, maxRows })),
      inspect: async ({ documents }) => {
        if (compares) equal = await spec.sink.findEqual(indexView, documents, this.signal);
      },
      use: (page, window) =>
        onPublished(page, this.publisherIn(window, 'snapshot').publishFound(indexView, page.documents, equal)),
    });
  }

  /** For a query whose result is not published. @throws ViewReplacedError */
  async ask<T>(views: IndexView[], notBefore: Sequence, query: (session: Session) => Promise<T>): Promise<T> {
    let answer: { result: T } | undefined;
    await this.read(views, notBefore, { query, use: (result) => (answer = { result }) });
    if (!answer) throw new ViewReplacedError();
    return answer.result;
  }

  /**
   * Publishes these documents as they are now, and deletes those that no table has.
   * @returns false if a view has been replaced meanwhile
   */
  async publishDocuments(indexView: IndexView, keys: DocumentKey[], cause: Cause): Promise<boolean> {
    const { index } = indexView;
    const views = index.spec.ids === 'qualified' ? [indexView] : [...index.views.values()];
    const ids = keys.map((key) => indexView.idValuesOf(key)).filter((values) => values !== undefined);

    let isCut = false;
    const isCurrent = await this.read(views, cause.notBefore, {
      query: async (session) => {
        const pages: [IndexView, Page][] = [];
        // An id that the user chose can belong to several rows.
        for (const each of views)
          pages.push([each, await this.readPage(session, each, { ids, maxRows: ids.length + 1 })]);
        return pages;
      },
      use: (pages, window) => {
        isCut = keys.length > 1 && pages.some(([, page]) => page.next);
        if (isCut) return;
        const present = new Set(
          pages.flatMap(([each, { documents, failed = [] }]) =>
            [...documents.texts, ...failed.map(({ text }) => text)].map((text) =>
              index.groupOfKey(each.keyOfFound(text)),
            ),
          ),
        );
        const publisher = this.publisherIn(window, 'reread');
        // Deletes go first: the same id under another routing can be the same document to the server.
        for (const key of keys)
          if (!present.has(index.groupOfKey(key))) this.publishMissing(indexView, key, publisher, cause);
        for (const [each, { documents }] of pages) publisher.publishFound(each, documents);
      },
    });
    if (!isCut) return isCurrent;

    // The page ended early, so an absent key may only have been cut off. Ask for fewer at a time.
    const half = Math.ceil(keys.length / 2);
    return (
      (await this.publishDocuments(indexView, keys.slice(0, half), cause)) &&
      this.publishDocuments(indexView, keys.slice(half), cause)
    );
  }

  private async readPage(
    session: Session,
    indexView: IndexView,
    request: Omit<PageRequest, 'maxBytes'>,
  ): Promise<Page> {
    const page = await indexView.view.read(session, { ...request, maxBytes: maxPageBytes });
    const rejected = page.failed?.map(({ text, reason }) => {
      return {
        ...indexView.keyOfFound(text),
        table: indexView.view.table,
        version: this.parts.sequencer.next(),
        reason,
      };
    });
    // They are stored before the commit that says that this page is done.
    if (rejected?.length) await this.index.spec.sink.reject(rejected, this.signal);
    return page;
  }

  /** @returns false if the caller has to look at the index's views again, and try once more */
  private async read<T>(
    views: IndexView[],
    notBefore: Sequence,
    { query, inspect, use }: Reading<T>,
  ): Promise<boolean> {
    const { index, signal } = this;
    const { watermarks, outbox, slots } = this.parts;
    const publish = (answer: Answer<T>, window: DeduplicationWindow): boolean | { error: unknown } => {
      // This also passes over a query that has failed on DDL which the stream had yet to reach.
      if (views.some((view) => index.views.get(view.id) !== view)) return false;
      if ('error' in answer) return answer;
      use(answer.result, window);
      outbox.commit();
      return true;
    };
    const betweenWatermarks = async (timed: Timed): Promise<ReturnType<typeof publish>> => {
      await outbox.room(signal);
      return watermarks.read(
        notBefore,
        (session) => timed(query(session)),
        publish,
        signal,
        inspect && ((result) => timed(inspect(result))),
      );
    };
    if (index.isMuted) await index.owed.changed.until(() => !index.isMuted, signal);
    await watermarks.untilVisible(notBefore, signal);
    const outcome = await index.reading.use(() => slots.use(index, betweenWatermarks, signal), signal);
    if (typeof outcome === 'object') await this.recover(outcome.error);
    else if (outcome) {
      this.wasRefused = false;
      index.outage.end();
    }
    return outcome === true;
  }

  private async recover(error: unknown): Promise<void> {
    const { index, signal } = this;
    if (isSourceUnavailable(error)) {
      index.outage.report(messageOf(error));
      return index.outage.backOff(signal);
    }
    if (!(isStatementError(error) || isRowError(error)) || isAccessDenied(error) || this.wasRefused) throw error;
    // DDL can be kept out of the binlog.
    this.wasRefused = true;
    this.parts.catalog.reconsider([index]);
    await this.parts.catalog.settled(index, signal);
  }

  private publishMissing(indexView: IndexView, key: DocumentKey, publisher: PagePublisher, cause: Cause): void {
    const { index, view } = indexView;
    if (!publisher.publishDelete(indexView, key)) return;

    // The stream may just have written this id under another routing, with a version that the delete outranks.
    const values = indexView.idValuesOf(key)?.filter((value) => value !== null);
    if (view.routing === undefined || !view.render || values?.length !== view.id.length) return;
    index.owed.rereads.addBehind(cause, { view: indexView.id, path: '', columns: view.id, values });
  }

  private publisherIn(window: DeduplicationWindow, kind: 'reread' | 'snapshot'): PagePublisher {
    const { publisher, stream } = this.parts;
    return new PagePublisher(publisher, window, writeOrigin(new Bytes(), stream.tracker.coordinates, Date.now()), kind);
  }
}

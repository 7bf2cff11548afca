/**
 * Guarantees that the documents which queries find are published in order with the stream, and with each other.
 *
 * Every read lies between watermarks. An index has one read at a time, held until its documents are published, so an
 * older reading never follows a newer one. A read whose table was altered meanwhile is thrown away.
 */
import type { FoundDocuments } from '../../documents/found-documents.js';
import type { Page, PageRequest } from '../../documents/view.js';
import type { DocumentKey } from '../../model/id.js';
import { writeOrigin } from '../../model/row-change.js';
import type { Sequence } from '../../model/version.js';
import type { Session } from '../../mysql/connection/session.js';
import { isSourceUnavailable, serverErrorOf } from '../../mysql/connection/source-errors.js';
import type { Row } from '../../mysql/values/row.js';
import { Bytes } from '../../support/bytes.js';
import { Semaphore } from '../../support/condition.js';
import type { IndexCapture, IndexView } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { Lineage } from '../reread/reread-queue.js';
import type { TableCatalog } from '../schema/catalog.js';
import { EffectList } from '../stream/effect-list.js';
import type { Change } from '../stream/effect.js';
import type { Stream } from '../stream/stream.js';
import type { DeduplicationWindow } from './deduplication-window.js';
import type { Watermarks } from './watermarks.js';

const maxPageBytes = 4 << 20;
/** Bounds the pages in memory, however many indexes read at once. */
const maxConcurrentReads = 4;

export interface ReaderParts {
  catalog: TableCatalog;
  publisher: Publisher;
  outbox: Outbox;
  watermarks: Watermarks;
  stream: Stream;
}

interface Found {
  documents: FoundDocuments;
  ordinal: number;
}

export class ViewReader {
  private readonly semaphore = new Semaphore(maxConcurrentReads);
  /** Holds one change at a time. */
  private readonly scratch = new EffectList();

  constructor(
    private readonly parts: ReaderParts,
    private readonly signal: AbortSignal,
  ) {}

  /**
   * Publishes one page. `onPublished` runs in the commit of its last rows, unless the view has been replaced meanwhile.
   * @returns whether it ran
   */
  publishPage(
    indexView: IndexView,
    request: Omit<PageRequest, 'maxBytes'> & { notBefore: Sequence },
    onPublished: (page: Page) => void,
  ): Promise<boolean> {
    const { notBefore, ...page } = request;
    return this.read(
      indexView.index,
      [indexView],
      notBefore,
      (session) => indexView.view.read(session, { ...page, maxBytes: maxPageBytes }),
      (found, window) => {
        this.publishFound(indexView, found.documents, window);
        onPublished(found);
      },
    );
  }

  /**
   * Publishes these documents as they are now, and deletes those that no table has.
   * @returns false if a view has been replaced meanwhile
   */
  async publishDocuments(
    indexView: IndexView,
    keys: DocumentKey[],
    notBefore: Sequence,
    lineage: Lineage,
  ): Promise<boolean> {
    const { index } = indexView;
    const views = index.spec.ids === 'shared' ? [...index.views.values()] : [indexView];
    const ids = keys.map((key) => indexView.idValuesOf(key)).filter((values) => values !== undefined);

    let isCut = false;
    const isCurrent = await this.read(
      index,
      views,
      notBefore,
      async (session) => {
        const pages: [IndexView, Page][] = [];
        for (const each of views) {
          const { view } = each;
          const where = view.dependencies[0].holding(view.id, ids);
          // An id that the user chose can belong to several rows.
          pages.push([each, await view.read(session, { where, maxRows: ids.length + 1, maxBytes: maxPageBytes })]);
        }
        return pages;
      },
      (pages, window) => {
        isCut = keys.length > 1 && pages.some(([, page]) => page.next);
        if (isCut) return;
        const present = new Set(
          pages.flatMap(([each, { documents }]) => documents.texts.map((text) => index.groupOfKey(keyOf(each, text)))),
        );
        // Deletes go first: the same id under another routing can be the same document to the server.
        for (const key of keys)
          if (!present.has(index.groupOfKey(key))) this.publishMissing(indexView, key, window, lineage);
        for (const [each, page] of pages) this.publishFound(each, page.documents, window);
      },
    );
    if (!isCut) return isCurrent;

    // The page ended early, so an absent key may only have been cut off. Ask for fewer at a time.
    const half = Math.ceil(keys.length / 2);
    return (
      (await this.publishDocuments(indexView, keys.slice(0, half), notBefore, lineage)) &&
      this.publishDocuments(indexView, keys.slice(half), notBefore, lineage)
    );
  }

  /**
   * Returns when the index's earlier reads are published, and every later one sees the transactions up to a version.
   */
  async barrier(index: IndexCapture, version: Sequence): Promise<void> {
    await this.read(
      index,
      [],
      version,
      () => Promise.resolve(),
      () => undefined,
    );
  }

  private read<T>(
    index: IndexCapture,
    views: IndexView[],
    notBefore: Sequence,
    query: (session: Session) => Promise<T>,
    use: (result: T, window: DeduplicationWindow) => void,
  ): Promise<boolean> {
    const { watermarks, catalog, outbox } = this.parts;
    const attempt = async (session: Session): Promise<{ result: T } | { refusal: unknown }> => {
      try {
        return { result: await query(session) };
      } catch (error) {
        // The query may have met DDL that the stream has yet to reach.
        if (serverErrorOf(error) === undefined || isSourceUnavailable(error)) throw error;
        return { refusal: error };
      }
    };
    const betweenWatermarks = async (): Promise<boolean> => {
      await outbox.room(this.signal);
      return watermarks.read(notBefore, attempt, (answer, window) => {
        if (views.some((view) => index.views.get(view.id) !== view)) return false;
        if ('refusal' in answer) {
          const tables = views.flatMap(({ view }) => view.dependencies.map(({ table }) => table));
          catalog.reportMismatch(tables, answer.refusal);
          return false;
        }
        use(answer.result, window);
        outbox.commit();
        return true;
      });
    };
    return index.reading.use(() => this.semaphore.use(betweenWatermarks, this.signal), this.signal);
  }

  private publishFound(indexView: IndexView, documents: FoundDocuments, window: DeduplicationWindow): void {
    const origin = this.origin();
    for (let ordinal = 0; ordinal < documents.length; ordinal++) {
      this.publishUnlessInWindow(
        indexView,
        keyOf(indexView, documents.texts[ordinal]!),
        { documents, ordinal },
        window,
        origin,
      );
    }
    documents.release();
  }

  private publishMissing(indexView: IndexView, key: DocumentKey, window: DeduplicationWindow, lineage: Lineage): void {
    const { index, view } = indexView;
    const { publisher } = this.parts;
    if (!this.publishUnlessInWindow(indexView, key, undefined, window, this.origin())) return;
    publisher.relay(indexView, key, { ...lineage, depth: lineage.depth + 1 });

    // The stream may just have written this id under another routing, with a version that the delete outranks.
    const values = indexView.idValuesOf(key)?.filter((value) => value !== null);
    if (view.routing === undefined || !view.render || values?.length !== view.id.length) return;
    const rows = { feed: index.name, view: indexView.id, dependency: 0, columns: view.id, values: [values] };
    publisher.request({ kind: 'rows', ...rows }, lineage);
  }

  /** @returns false if the stream has published the document meanwhile */
  private publishUnlessInWindow(
    indexView: IndexView,
    key: DocumentKey,
    found: Found | undefined,
    window: DeduplicationWindow,
    origin: Bytes,
  ): boolean {
    const { index, subject } = indexView;
    this.scratch.clear().addChange(subject, found ? 'read' : 'delete', key, writeFound, undefined, found);
    const change = this.scratch.at(0) as Change;
    if (window.concerns(index) && window.has(index, index.groupOf(change))) return false;
    this.parts.publisher.publishChange(index, change, origin);
    return true;
  }

  private origin(): Bytes {
    return writeOrigin(new Bytes(), this.parts.stream.tracker.coordinates, Date.now());
  }
}

function writeFound({ documents, ordinal }: Found, out: Bytes): true {
  documents.write(ordinal, out);
  return true;
}

function keyOf(indexView: IndexView, text: Row['text']): DocumentKey {
  const key = indexView.keyOf({ text });
  if (!key) throw new Error(`A query of ${indexView.id} gave a row without its key.`);
  return key;
}

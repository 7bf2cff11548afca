import type { FoundDocuments } from '../../documents/found-documents.js';
import { writeOrigin } from '../../model/row-change.js';
import type { Row } from '../../mysql/values/row.js';
import type { Session } from '../../mysql/connection/session.js';
import { isSourceAway, serverErrorOf } from '../../mysql/connection/source-errors.js';
import type { Page, PageRequest } from '../../documents/view.js';
import { Bytes } from '../../support/bytes.js';
import { Slots } from '../../support/condition.js';
import type { Catalog } from '../schema/catalog.js';
import { EffectList } from '../stream/effect-list.js';
import type { Change } from '../stream/effect.js';
import type { DocumentKey } from '../capture-spec.js';
import type { Feed, FeedView } from '../index-capture.js';
import type { Fence } from './watermarks.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { Lineage } from '../reread/reread-queue.js';
import type { Stream } from '../stream/stream.js';
import type { Watch } from './deduplication-window.js';

const maxPageBytes = 4 << 20;
/** Bounds the pages in memory, however many feeds read at once. */
const maxConcurrentReads = 4;

export interface ReaderParts {
  catalog: Catalog;
  publisher: Publisher;
  outbox: Outbox;
  fence: Fence;
  stream: Stream;
}

interface Found {
  documents: FoundDocuments;
  place: number;
}

/** Reads documents from the tables, and publishes them in their place in the stream. */
export class ViewReader {
  private readonly slots = new Slots(maxConcurrentReads);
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
    feedView: FeedView,
    request: Omit<PageRequest, 'maxBytes'> & { notBefore: number },
    onPublished: (page: Page) => void,
  ): Promise<boolean> {
    const { notBefore, ...page } = request;
    return this.read(
      feedView.feed,
      [feedView],
      notBefore,
      (session) => feedView.view.read(session, { ...page, maxBytes: maxPageBytes }),
      (found, watch) => {
        this.publishFound(feedView, found.documents, watch);
        onPublished(found);
      },
    );
  }

  /**
   * Publishes these documents as they are now, and deletes those that no table has.
   * @returns false if a view has been replaced meanwhile
   */
  async publishDocuments(
    feedView: FeedView,
    keys: DocumentKey[],
    notBefore: number,
    lineage: Lineage,
  ): Promise<boolean> {
    const { feed } = feedView;
    const views = feed.spec.ids === 'shared' ? [...feed.views.values()] : [feedView];
    const ids = keys.map((key) => feedView.idValuesOf(key)).filter((values) => values !== undefined);

    let isCut = false;
    const isCurrent = await this.read(
      feed,
      views,
      notBefore,
      async (session) => {
        const pages: [FeedView, Page][] = [];
        for (const each of views) {
          const { view } = each;
          const where = view.dependencies[0].holding(view.id, ids);
          // An id that the user chose can belong to several rows.
          pages.push([each, await view.read(session, { where, maxRows: ids.length + 1, maxBytes: maxPageBytes })]);
        }
        return pages;
      },
      (pages, watch) => {
        isCut = keys.length > 1 && pages.some(([, page]) => page.next);
        if (isCut) return;
        const present = new Set(
          pages.flatMap(([each, { documents }]) => documents.texts.map((text) => feed.groupOfKey(keyOf(each, text)))),
        );
        // Deletes go first: the same id under another routing can be the same document to the server.
        for (const key of keys)
          if (!present.has(feed.groupOfKey(key))) this.publishMissing(feedView, key, watch, lineage);
        for (const [each, page] of pages) this.publishFound(each, page.documents, watch);
      },
    );
    if (!isCut) return isCurrent;

    // Only a whole answer shows which are missing.
    const half = Math.ceil(keys.length / 2);
    return (
      (await this.publishDocuments(feedView, keys.slice(0, half), notBefore, lineage)) &&
      this.publishDocuments(feedView, keys.slice(half), notBefore, lineage)
    );
  }

  /** Returns when the feed's earlier reads are published, and every later one sees the transactions up to a version. */
  async barrier(feed: Feed, version: number): Promise<void> {
    await this.read(
      feed,
      [],
      version,
      () => Promise.resolve(),
      () => undefined,
    );
  }

  private read<T>(
    feed: Feed,
    views: FeedView[],
    notBefore: number,
    query: (session: Session) => Promise<T>,
    use: (result: T, watch: Watch) => void,
  ): Promise<boolean> {
    const { fence, catalog, outbox } = this.parts;
    const attempt = async (session: Session): Promise<{ result: T } | { refusal: unknown }> => {
      try {
        return { result: await query(session) };
      } catch (error) {
        // The query may have met DDL that the stream has yet to reach.
        if (serverErrorOf(error) === undefined || isSourceAway(error)) throw error;
        return { refusal: error };
      }
    };
    const fenced = async (): Promise<boolean> => {
      await outbox.room(this.signal);
      return fence.read(notBefore, attempt, (answer, watch) => {
        if (views.some((view) => feed.views.get(view.id) !== view)) return false;
        if ('refusal' in answer) {
          const tables = views.flatMap(({ view }) => view.dependencies.map(({ table }) => table));
          catalog.misfit(tables, answer.refusal);
          return false;
        }
        use(answer.result, watch);
        outbox.commit();
        return true;
      });
    };
    return feed.reading.use(() => this.slots.use(fenced, this.signal), this.signal);
  }

  private publishFound(feedView: FeedView, documents: FoundDocuments, watch: Watch): void {
    const origin = this.origin();
    for (let place = 0; place < documents.length; place++) {
      this.publishUnwatched(feedView, keyOf(feedView, documents.texts[place]!), { documents, place }, watch, origin);
    }
    documents.release();
  }

  private publishMissing(feedView: FeedView, key: DocumentKey, watch: Watch, lineage: Lineage): void {
    const { feed, view } = feedView;
    const { publisher } = this.parts;
    if (!this.publishUnwatched(feedView, key, undefined, watch, this.origin())) return;
    publisher.relay(feedView, key, { ...lineage, depth: lineage.depth + 1 });

    // The stream may just have written this id under another routing, with a version that the delete outranks.
    const values = feedView.idValuesOf(key)?.filter((value) => value !== null);
    if (view.routing === undefined || !view.render || values?.length !== view.id.length) return;
    const rows = { feed: feed.name, view: feedView.id, dependency: 0, columns: view.id, values: [values] };
    publisher.request({ kind: 'rows', ...rows }, lineage);
  }

  /** @returns false if the stream has published the document meanwhile */
  private publishUnwatched(
    feedView: FeedView,
    key: DocumentKey,
    found: Found | undefined,
    watch: Watch,
    origin: Bytes,
  ): boolean {
    const { feed, subject } = feedView;
    this.scratch.clear().addChange(subject, found ? 'read' : 'delete', key, writeFound, undefined, found);
    const change = this.scratch.at(0) as Change;
    if (watch.concerns(feed) && watch.has(feed, feed.groupOf(change))) return false;
    this.parts.publisher.publishChange(feed, change, origin);
    return true;
  }

  private origin(): Bytes {
    return writeOrigin(new Bytes(), this.parts.stream.tracker.mark, Date.now());
  }
}

function writeFound({ documents, place }: Found, out: Bytes): true {
  documents.write(place, out);
  return true;
}

function keyOf(feedView: FeedView, text: Row['text']): DocumentKey {
  const key = feedView.keyOf({ text });
  if (!key) throw new Error(`A query of ${feedView.id} gave a row without its key.`);
  return key;
}

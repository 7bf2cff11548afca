/**
 * Guarantees that a page of documents is of bounded size, and shows the tables as they were at one moment.
 *
 * The rows of a table are read in key order. For a query, the root's keys are listed in that way first, and the query
 * is then run for just those. A page that grows too large is thrown away, and read again with fewer rows.
 */
import { displayName, ordinalsOf, type Selection, type Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import { selectClause, SelectList } from '../mysql/query/select-list.js';
import { matchAny, quoteTable } from '../mysql/query/sql.js';
import { readChunk, type ChunkOptions } from '../mysql/query/table-reader.js';
import type { Row } from '../mysql/values/row.js';
import { outerColumnsOf, rowOverheadBytes, withEmbeds, type Embed, type SizeMeter } from './embed.js';
import { enclosed } from './expressions.js';
import { DocumentTooLargeError, readAroundFailures } from './failing-rows.js';
import { FoundDocuments } from './found-documents.js';
import type { QueryRows } from './query/query-rows.js';
import { withOneRowEach } from './query/repeated-ids.js';
import type { RootKeys } from './root-keys.js';
import type { Shape } from './shape.js';
import type { Page } from './view.js';

const maxJoinedBytes = 32 << 20;
/** Beyond what a search server takes in one request as it comes. */
const maxDocumentBytes = 400 << 20;
const firstPageRows = 1_001;
/** The embedded rows of a larger page live long enough to cost the garbage collector more than its queries save. */
const maxJoinedPageRows = 2_500;

class PageTooLarge extends Error {}

export interface ReaderParts {
  keys: RootKeys;
  shape: Shape;
  embeds: Embed[];
  query?: QueryRows | undefined;
}

type Content = 'keys' | 'documents' | 'absent too';

export class PageReader {
  private joinedPageRows = firstPageRows;

  constructor(private readonly parts: ReaderParts) {}

  read(session: Session, options: ChunkOptions, content: Content): Promise<Page> {
    const { table, columns } = this.parts.keys;
    const names = columns.map(({ name }) => name);
    return readAroundFailures(session, table, names, options, (some) => this.readConsistently(session, some, content));
  }

  /** Those of the keys of which the page says nothing, each once. */
  missingFrom({ documents, failed = [], absent = [] }: Page, texts: Row['text'][]): Row['text'][] {
    const nameOf = (text: Row['text']): string => JSON.stringify(this.parts.keys.valuesIn(text));
    const known = new Set([...documents.texts, ...failed.map(({ text }) => text), ...absent].map(nameOf));
    return texts.filter((text) => !known.has(nameOf(text)) && known.add(nameOf(text)));
  }

  private async readConsistently(session: Session, options: ChunkOptions, content: Content): Promise<Page> {
    const { shape, embeds, query } = this.parts;
    await shape.describe(session);
    const isJoined = query !== undefined || content === 'absent too' || (embeds.length > 0 && content !== 'keys');
    if (!isJoined) return this.readPage(session, options, content);
    for (;;) {
      const maxRows = Math.min(options.maxRows, this.joinedPageRows);
      // One snapshot for all the queries, so that no document shows half of a transaction.
      await session.query('START TRANSACTION WITH CONSISTENT SNAPSHOT, READ ONLY');
      try {
        return await this.readPage(session, { ...options, maxRows }, content);
      } catch (error) {
        if (!(error instanceof PageTooLarge)) throw error;
      } finally {
        await session.query('COMMIT');
      }
    }
  }

  private async readPage(session: Session, options: ChunkOptions, content: Content): Promise<Page> {
    const { keys, shape, query } = this.parts;
    const embeds = content === 'keys' ? [] : this.parts.embeds;
    const keyColumns = query?.keyColumns ?? keys.columns;
    const table = { ...shape.extended, columns: [...new Set([...shape.extended.columns, ...keyColumns])] };
    const keyOrdinals = keyColumns.map((column) => table.columns.indexOf(column));
    const text = [...keyOrdinals, ...ordinalsOf(table, outerColumnsOf(embeds))];
    const selection = { json: content === 'keys' ? [] : shape.ordinals, text };
    const rows = new FoundDocuments();
    const add = (row: Row): void => (content === 'keys' ? rows.push(row.text) : shape.addTo(rows, row));

    const isListed = query !== undefined || content === 'absent too';
    const chunk = isListed
      ? await readChunk(session, keys.table, this.listingOf(options), options)
      : await readChunk(session, table, selection, { ...options, filter: shape.definition.where }, add);
    const size = { rows: chunk.rows.length, bytes: 0 };
    const meter = this.meterOf(size);
    const listed = isListed ? (chunk.rows as Row[]) : [];
    if (listed.length > 0) await this.readListed(session, listed, options, { table, selection, meter, add });

    let page: Page = { documents: await withEmbeds(session, embeds, rows, meter), next: chunk.next };
    if (size.rows === this.joinedPageRows && size.bytes < maxJoinedBytes / 4)
      this.joinedPageRows = Math.min(2 * size.rows, maxJoinedPageRows);
    const { texts } = page.documents;
    if (query || keys.isComputed)
      texts.forEach((own, at) => (texts[at] = keys.textOf(keyOrdinals.map((ordinal) => own[ordinal]))));
    if (query) page = withOneRowEach(page, keys);
    if (content === 'absent too')
      page.absent = this.missingFrom(
        page,
        listed.map((row) => row.text),
      );
    return page;
  }

  private listingOf({ orderBy }: ChunkOptions): Selection {
    const { keys, query } = this.parts;
    const names = [...keys.columns.map(({ name }) => name), ...(query?.listed ?? orderBy)];
    return { json: [], text: ordinalsOf(keys.table, names) };
  }

  private async readListed(
    session: Session,
    listed: Row[],
    { orderBy }: ChunkOptions,
    { table, selection, meter, add }: { table: Table; selection: Selection; meter: SizeMeter; add: (row: Row) => void },
  ): Promise<void> {
    const { keys, shape, query } = this.parts;
    const { where } = shape.definition;
    const ordinals = ordinalsOf(keys.table, orderBy);
    const values = (): (string | null)[][] =>
      listed.map(({ text }) => ordinals.map((ordinal) => text[ordinal] ?? null));
    const from = query?.from(listed) ?? `${quoteTable(table)} WHERE ${matchAny(table, orderBy, values())}`;
    const list = new SelectList(table, selection, []);
    const select = selectClause(list.expressions, query ? list.sortHint(session) : '');
    await session.scan(`${select} FROM ${from} AND ${enclosed(where ?? 'TRUE')}`, (cells) => {
      meter(cells.byteLength + rowOverheadBytes);
      add(list.convert(cells));
    });
  }

  private meterOf(size: { rows: number; bytes: number }): SizeMeter {
    const { keys, shape, query } = this.parts;
    return (more) => {
      size.bytes += more;
      if (size.bytes <= (size.rows > 1 ? maxJoinedBytes : maxDocumentBytes)) return;
      this.joinedPageRows = Math.ceil(size.rows / 4);
      if (size.rows > 1) throw new PageTooLarge();
      throw new DocumentTooLargeError(
        `One row of ${displayName(keys.table)} ${query ? 'gives' : 'embeds'} more than ${maxDocumentBytes >> 20} MiB.`,
        `${query ? 'Select' : 'Embed'} fewer rows or columns: ${shape.definition.at(query ? 'sql' : 'embed')}`,
      );
    };
  }
}

/**
 * Says where an index differs from its tables. Resyncs, `verify` and the audit all judge by it, a page at a time.
 *
 * A page of rows, built into documents, is fetched from the index by id: that finds the missing and the stale. A page
 * of the index's ids is looked up in the tables: that finds the extra. It knows nothing of changes that are on their
 * way, and it makes one try at each request.
 */
import type { IndexConfig } from '../config/index-config.js';
import { differingFields, visiblePart, withSortedArrays } from '../documents/difference.js';
import { getDocuments, type StoredDocument } from '../elasticsearch/documents.js';
import { readIds, type Hit, type IdPage } from '../elasticsearch/id-walk.js';
import type { FoundIndex, Send } from '../elasticsearch/indexes.js';
import { storedFormOf, type StoredForm } from '../elasticsearch/stored-form.js';
import type { DocumentKey, IdCursor } from '../model/id.js';
import type { TableName } from '../model/table.js';
import { parseExactly } from '../support/exact-json.js';
import type { BuiltDocument } from './built-documents.js';

export interface Difference {
  kind: 'missing' | 'stale' | 'extra';
  id: string;
  routing?: string;
  /** Of a stale document. */
  fields?: string[];
  /** Of the document that the index has under that id. */
  version?: number;
  /** Of a missing document whose place on its shard is taken by an extra one, which has another routing. */
  displaced?: Difference;
  /** What it should be, unless it is extra. */
  row?: DocumentKey & { table: TableName; json: string };
}

/** What an index has for a row, and how that differs, if it does. */
export interface Verdict {
  stored: StoredDocument | undefined;
  difference: Difference | undefined;
}

export class Comparison {
  /** The index itself, since an alias can have a filter. */
  private readonly name: string;

  /** @param found undefined if the index does not exist */
  constructor(
    index: IndexConfig,
    readonly found: FoundIndex | undefined,
    private readonly send: Send,
    readonly form: StoredForm = storedFormOf(found, index.ingestPipeline),
  ) {
    this.name = found?.name ?? index.name;
  }

  /** A row that the transform drops has no difference here. If it has a document, that is extra. */
  async judgeRows(rows: BuiltDocument[]): Promise<Verdict[]> {
    const found = await getDocuments(this.send, this.name, rows, this.form.extent !== 'nothing');
    return rows.map((row, at) => ({ stored: found[at], difference: this.differenceOf(row, found[at]) }));
  }

  /** It lists only what has been refreshed. */
  readIds(size: number, cursor: IdCursor | undefined): Promise<IdPage> {
    if (!this.found) return Promise.resolve({ hits: [] });
    const limit = Number(this.found.settings.get('max_result_window') ?? Infinity);
    return readIds(this.send, this.name, Math.min(size, limit), cursor);
  }

  /** @param orphans documents that no row accounts for. They are extra if the index still has them. */
  async findExtra(orphans: Pick<Hit, 'id' | 'routing'>[]): Promise<Difference[]> {
    const found = await getDocuments(this.send, this.name, orphans, false);
    return orphans.flatMap(({ id, routing }, at) => {
      const stored = found[at];
      return stored && stored.routing === routing ? { kind: 'extra', id, routing, version: stored.version } : [];
    });
  }

  private differenceOf(built: BuiltDocument, stored: StoredDocument | undefined): Difference | undefined {
    const { id, key, routing, table, json, failure } = built;
    if (json === undefined) return undefined;
    const isFound = stored !== undefined && stored.routing === routing;
    const isAlike = isFound && (stored.json === json || this.form.extent === 'nothing');
    // Where the row cannot become a document, whatever the index has is not its state.
    const fields =
      isFound && !isAlike && failure === undefined ? this.fieldsThatDiffer(built, json, stored.json ?? '{}') : [];
    if (isFound && failure === undefined && fields.length === 0) return undefined;
    const row = { key, routing, json, table: { database: table.database, name: table.name } };
    const named = { id, routing, version: stored?.version, row };
    if (isFound) return { kind: 'stale', ...named, fields };
    return { kind: 'missing', ...named, displaced: stored && { kind: 'extra', id, routing: stored.routing } };
  }

  private fieldsThatDiffer({ hasUnorderedArrays }: BuiltDocument, ...documents: [string, string]): string[] {
    const { form } = this;
    const [a, b] = documents.map((json) => {
      const parsed = hasUnorderedArrays ? withSortedArrays(parseExactly(json)) : parseExactly(json);
      return form.extent === 'whole' ? parsed : (visiblePart(parsed, (path) => form.keeps(path)) ?? {});
    });
    return differingFields(a, b);
  }
}

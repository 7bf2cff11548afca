import type { IndexConfig } from '../config/index-config.js';
import type { DocumentKeys } from '../documents/document-keys.js';
import { isHashed, keyOfDocument } from '../model/id.js';
import { displayName } from '../model/table.js';
import { buildDocuments, type AskSource, type BuildRequest, type BuiltDocument } from './built-documents.js';

const pageRows = 2_500;
/** Some 20 MB. */
const maxRememberedIds = 400_000;

const maxNamedRows = 10;

/** An id that several rows have. Its document can equal only one of them. */
export interface SharedId {
  id: string;
  /** The table of each of those rows, for the first ten. */
  tables: string[];
}

interface Named {
  id: string;
  routing?: string;
}

/** Looks documents up in the tables by their ids. It reads only keys, unless a transform can drop a row. */
export class RowFinder {
  /** The routing of the rows that had hashed ids at the last reading, by `digestOf`. */
  private hashed = new Map<number, string | undefined>();

  constructor(
    private readonly index: IndexConfig,
    readonly views: DocumentKeys[],
    private readonly ask: AskSource,
  ) {}

  /** @returns the documents that have no row, and the ids that have several */
  async lookUp<Document extends Named>(documents: Document[]): Promise<{ orphans: Document[]; shared: SharedId[] }> {
    const hashed = documents.filter(({ id }) => isHashed(id));
    const isKnown = ({ id, routing }: Named): boolean =>
      this.hashed.has(digestOf(id)) && this.hashed.get(digestOf(id)) === routing;
    if (!hashed.every(isKnown)) await this.readHashed(new Set(hashed.map(({ id }) => id)));
    const found = new Map<string, SharedId>(
      hashed.filter(isKnown).map((each) => [nameOf(each), { id: each.id, tables: [] }]),
    );
    for (const keys of this.views) {
      const values = idValuesOf(keys, documents);
      if (values.length === 0) continue;
      for await (const page of this.read(keys, values))
        for (const row of page) {
          const tables = [...(found.get(nameOf(row))?.tables.slice(0, maxNamedRows - 1) ?? []), displayName(row.table)];
          found.set(nameOf(row), { id: row.id, tables });
        }
    }
    return {
      orphans: documents.filter((document) => !found.has(nameOf(document))),
      shared: [...found.values()].filter(({ tables }) => tables.length > 1),
    };
  }

  /** What the rows of these documents give now. Those that are dropped or have a hashed id are left out. */
  async *build(documents: Named[]): AsyncGenerator<BuiltDocument[]> {
    const wanted = new Set(documents.map(nameOf));
    for (const keys of this.views) {
      const ids = idValuesOf(keys, documents);
      for await (const page of ids.length > 0
        ? buildDocuments(this.ask, this.index, keys, { ids, maxRows: pageRows })
        : [])
        yield page.filter((row) => row.json !== undefined && wanted.delete(nameOf(row)));
    }
  }

  /**
   * No key can be had from a hashed id, so all rows are read to find it. Those that follow the first that is wanted
   * are remembered too, as they are likely to be wanted next.
   */
  private async readHashed(wanted: Set<string>): Promise<void> {
    const found = new Map<number, string | undefined>();
    for (const keys of this.views) {
      for await (const page of this.read(keys, undefined)) {
        for (const { id, routing } of page) {
          const hasRoom = found.size > 0 && found.size < maxRememberedIds;
          if (wanted.has(id) || (hasRoom && isHashed(id))) found.set(digestOf(id), routing);
        }
      }
    }
    this.hashed = found;
  }

  private async *read(keys: DocumentKeys, ids: BuildRequest['ids']): AsyncGenerator<BuiltDocument[]> {
    const request = { ids, onlyKeys: !this.index.transform, maxRows: pageRows };
    for await (const page of buildDocuments(this.ask, this.index, keys, request))
      yield page.filter(({ json }) => json !== undefined);
  }
}

function idValuesOf(keys: DocumentKeys, documents: Named[]): (string | null)[][] {
  const ids = documents.map(({ id }) => keys.idValuesOf({ key: keyOfDocument(id, keys.isComposite) ?? [] }));
  return ids.filter((each) => each !== undefined);
}

/** The last 52 bits of a hashed id. */
function digestOf(id: string): number {
  return parseInt(id.slice(-13), 16);
}

function nameOf({ id, routing }: Named): string {
  return routing === undefined ? `-${id}` : JSON.stringify([id, routing]);
}

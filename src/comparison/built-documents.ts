import type { IndexConfig } from '../config/index-config.js';
import type { DocumentKeys } from '../documents/document-keys.js';
import type { FoundDocuments } from '../documents/found-documents.js';
import type { PageRequest } from '../documents/view.js';
import type { Row } from '../mysql/values/row.js';
import { applyTransform, type Transform } from '../documents/transform.js';
import { documentId, type DocumentKey } from '../model/id.js';
import type { TableName } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';
import { messageOf } from '../support/errors.js';

const pageBytes = 4 << 20;

/** Runs a task on a session of the source, in whichever way the caller wants outages handled. */
export type AskSource = <T>(task: (session: Session) => Promise<T>) => Promise<T>;

type Transforming = Pick<IndexConfig, 'name' | 'transform'>;

/** What a row's document should be. */
export interface BuiltDocument extends DocumentKey {
  id: string;
  table: TableName;
  /** Undefined where the transform has dropped it. */
  json?: string;
  /** What the transform returned. */
  transformed?: unknown;
  /** Why the row cannot become a document. Then `json` is `null`. */
  failure?: string;
  hasUnorderedArrays: boolean;
}

export type BuildRequest = Pick<PageRequest, 'ids' | 'after' | 'maxRows' | 'onlyKeys'>;

/** Builds documents from the tables as they are now, apart from capture, a page at a time. */
export async function* buildDocuments(
  ask: AskSource,
  index: IndexConfig,
  keys: DocumentKeys,
  request: BuildRequest,
): AsyncGenerator<BuiltDocument[]> {
  let { after } = request;
  do {
    const { rows, next } = await buildPage(ask, index, keys, { ...request, after });
    yield rows;
    after = next;
  } while (after);
}

export async function buildPage(
  ask: AskSource,
  index: IndexConfig,
  keys: DocumentKeys,
  request: BuildRequest,
): Promise<{ rows: BuiltDocument[]; next: KeyCursor | undefined }> {
  const { view } = keys;
  const {
    documents,
    failed = [],
    next,
  } = await ask((session) => view.read(session, { ...request, maxBytes: pageBytes }));
  const rows = await builtOf(request.onlyKeys ? { name: index.name } : index, keys, documents);
  documents.release();
  for (const { text, reason: failure } of failed) rows.push({ ...namedBy(keys, text, 'null'), failure });
  return { rows, next };
}

/** What the indexer would write for each of them. */
export async function builtOf(
  index: Transforming,
  keys: DocumentKeys,
  documents: FoundDocuments,
): Promise<BuiltDocument[]> {
  const rows = documents.texts.map((text, ordinal) => namedBy(keys, text, documents.json(ordinal)));
  if (!index.transform) return rows;
  const transformed: BuiltDocument[] = [];
  for (const row of rows) transformed.push(await withTransform(index.name, index.transform, row));
  return transformed;
}

function namedBy(keys: DocumentKeys, text: Row['text'], json: string): BuiltDocument & { json: string } {
  const { key = [], routing } = keys.keyOf({ text }) ?? {};
  const { table, hasUnorderedArrays } = keys.view;
  return { id: documentId(key), key, routing, table, json, hasUnorderedArrays };
}

/** The first documents of an index, with those that its transform drops. */
export async function sampleDocuments(
  ask: AskSource,
  index: IndexConfig,
  allKeys: DocumentKeys[],
  maxRows: number,
): Promise<BuiltDocument[]> {
  const sample: BuiltDocument[] = [];
  for (const keys of allKeys) {
    for await (const page of buildDocuments(ask, index, keys, { maxRows: maxRows - sample.length })) {
      if (sample.push(...page) >= maxRows) return sample.slice(0, maxRows);
    }
  }
  return sample;
}

async function withTransform(
  index: string,
  transform: Transform,
  built: BuiltDocument & { json: string },
): Promise<BuiltDocument> {
  const context = { index, id: built.id, database: built.table.database, table: built.table.name };
  try {
    const result = await applyTransform(transform, Buffer.from(built.json), context);
    return { ...built, json: result?.json.toString(), transformed: result?.document };
  } catch (error) {
    return { ...built, json: 'null', failure: messageOf(error) };
  }
}

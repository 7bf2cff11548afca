import type { Logger } from 'pino';
import type { DocumentKeys } from '../documents/document-keys.js';
import type { FoundDocuments } from '../documents/found-documents.js';
import type { Session } from '../mysql/connection/session.js';
import type { LookUp } from '../documents/table-names.js';
import type { View } from '../documents/view.js';
import type { DocumentKey, IdCursor, IdScheme } from '../model/id.js';
import type { Table, TableName } from '../model/table.js';
import type { Sequence } from '../model/version.js';
import type { TablePattern } from '../mysql/schema/table-pattern.js';

/** What capture is asked to publish for one index. */
export interface CaptureSpec {
  name: string;
  /** Where its row changes go. */
  topic: string;
  /** Whether anything but an indexer can read the topic, and so has a use for the row before a change. */
  showsBefore: boolean;
  /** The index is read again when this changes. */
  definition: string;
  /** The part of it that says which rows have a document. */
  scope: string;
  tables: TablePattern[];
  /** The other tables that the documents of one of those can depend on. */
  namesFor(root: TableName, lookUp: LookUp): TableName[];
  ids: IdScheme;
  /** Throws where the definition does not fit the tables, and a MissingTableError where one of them is missing. */
  bind(root: Table, lookUp: LookUp): View[];
  sink: IndexSink;
  log: Logger;
}

/** What capture needs of the sink, for one index. */
export interface IndexSink {
  /** Whether it had no documents when the pipeline started. */
  readonly wasEmpty: boolean;
  /** How many of its messages are stored and not yet applied. */
  backlog(): number;
  /** Called before any message of these views is published. */
  expect(views: View[]): void;
  /** Resolves when all that the index's topic holds now has been applied. */
  settled(signal: AbortSignal): Promise<void>;
  /** For each document, whether the index has it as it is, so that it need not be written. */
  findEqual(keys: DocumentKeys, documents: FoundDocuments, signal: AbortSignal): Promise<boolean[]>;
  sweep(request: SweepRequest, signal: AbortSignal): Promise<void>;
  /** Makes dead letters of them. A later version of such a document clears its letter. */
  reject(rows: RejectedRow[], signal: AbortSignal): Promise<void>;
}

/** Removes the documents that were last written before a version, and that have no row in these views. */
export interface SweepRequest {
  before: Sequence;
  after: IdCursor | undefined;
  views: DocumentKeys[];
  /** Its queries see every commit from before that version. */
  ask: <T>(query: (session: Session) => Promise<T>) => Promise<T>;
  /** Told from where it could go on. It throws to end the sweep there. */
  onPage: (next: IdCursor, documents: number) => Promise<void>;
}

export interface RejectedRow extends DocumentKey {
  table: TableName;
  version: Sequence;
  reason: string;
}

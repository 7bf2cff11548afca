import type { Logger } from 'pino';
import type { View } from '../documents/view.js';
import type { DocumentKey, IdScheme } from '../model/id.js';
import type { Column, Table, TableName } from '../model/table.js';
import type { Sequence } from '../model/version.js';
import type { TablePattern } from '../mysql/schema/table-pattern.js';
import type { Channel } from '../transport/transport.js';

/** What capture is asked to publish for one index. */
export interface CaptureSpec {
  name: string;
  /** Where its row changes go. */
  topic: string;
  /** Whether anything but an indexer can read the topic, and so has a use for the row before a change. */
  showsBefore: boolean;
  /** Where capture keeps what it has yet to read again. */
  rereads: Channel;
  /** The index is read again when this changes. */
  definition: string;
  tables: TablePattern[];
  embedded: TableName[];
  ids: IdScheme;
  /** Throws where the definition does not fit the tables. */
  bind(table: Table, embedded: Table[]): View;
  sink: IndexSink;
  log: Logger;
}

/** What capture needs of the sink, for one index. */
export interface IndexSink {
  /** Whether it had no documents when the pipeline started. */
  readonly wasEmpty: boolean;
  hasDeadLetters(signal: AbortSignal): Promise<boolean>;
  /** Called before any message of these views is published. */
  expect(views: View[]): void;
  /** Resolves when all that the index's topic holds now has been applied. */
  settled(signal: AbortSignal): Promise<void>;
  /** Removes the documents that were last written before this version. */
  sweep(version: Sequence, signal: AbortSignal): Promise<void>;
  /**
   * Passes on, in pages, at least the documents whose fields hold one of these tuples of `Row.text`.
   * @returns false where the index cannot tell
   */
  findHolders(
    search: HolderSearch,
    onPage: (page: DocumentKey[]) => Promise<void>,
    signal: AbortSignal,
  ): Promise<boolean>;
}

export interface HolderSearch {
  /** Whether the ids have several parts. */
  isComposite: boolean;
  fields: { path: string; column: Column }[];
  values: string[][];
}

import type { EncodedChange } from '../mysql/row-change.js';
import type { Cursor } from '../mysql/table-reader.js';
import type { DocumentKey } from './feed-spec.js';

/** What a row event asks for once its transaction commits. Plain data: effects are spooled, and rereads are messages. */
export type Effect = Change | Reread | Resync;

interface OfFeed {
  feed: string;
  /** The view's table, by `quoteTable`. */
  view: string;
}

/** A document's whole new state. */
export interface Change extends OfFeed, EncodedChange {
  kind: 'change';
}

export type Reread = RereadDocument | RereadRows | Probe;

/** Publish the document as the table has it now, or delete it. */
export interface RereadDocument extends OfFeed, DocumentKey {
  kind: 'document';
}

interface OfRows extends OfFeed {
  /** A place in the view's dependencies. */
  dependency: number;
  columns: string[];
  values: string[][];
}

/** Publish the documents that now hold rows with these values. */
export interface RereadRows extends OfRows {
  kind: 'rows';
  after?: Cursor;
}

/** Ask the index which documents held rows with these values, and read those again: the rows may be gone. */
export interface Probe extends OfRows {
  kind: 'probe';
}

export interface Resync {
  kind: 'resync';
  feed: string;
  reason: string;
}

export type Emit = (effect: Effect) => void;

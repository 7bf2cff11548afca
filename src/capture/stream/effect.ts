import type { DocumentKey } from '../../model/id.js';
import type { EncodedChange, Op } from '../../model/row-change.js';
import type { KeyCursor } from '../../mysql/query/table-reader.js';
import type { Bytes } from '../../support/bytes.js';

/** What a row event asks for once its transaction commits. */
export type Effect = Change | CaptureRequest;

/** Plain data: requests are spooled, and rereads are messages. */
export type CaptureRequest = Reread | Resync;

interface OfIndex {
  feed: string;
  /** The view's table, by `quoteTable`. */
  view: string;
}

/** What the changes of one view have in common. */
export interface Subject extends OfIndex {
  /** From `encodeTable`. */
  table: string;
  heads: Record<Op, Bytes>;
}

/** A document's whole new state. It holds only until its list is cleared. */
export interface Change extends EncodedChange {
  kind: 'change';
  subject: Subject;
  op: Op;
}

export type Reread = RereadDocument | RereadRows | Probe;

/** Publish the document as the table has it now, or delete it. */
export interface RereadDocument extends OfIndex, DocumentKey {
  kind: 'document';
}

interface OfRows extends OfIndex {
  /** An ordinal in the view's dependencies. */
  dependency: number;
  columns: string[];
  values: string[][];
}

/** Publish the documents that now hold rows with these values. */
export interface RereadRows extends OfRows {
  kind: 'rows';
  after?: KeyCursor;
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

export interface Requests {
  add(request: CaptureRequest): void;
}

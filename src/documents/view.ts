import type { ForeignKey, Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';
import type { Row } from '../mysql/values/row.js';
import type { Bytes } from '../support/bytes.js';
import type { FoundDocuments } from './found-documents.js';
import type { LeftOutColumn } from './left-out.js';

/**
 * How the rows of one table, with whatever is joined to them, appear in an index. It is the seam between
 * src/documents, which makes views, and src/capture, which keeps them current.
 */
export interface View {
  /** Its table, by `quoteTable`. Further branches of a UNION on the same table have `#2` and so on behind that. */
  name: string;
  /** With a further column for each part of the key that is computed. */
  table: Table;
  /** The columns of the document's id. */
  id: string[];
  /** Whether a unique key backs it. If not, a row that goes may leave its document to another. */
  isIdUnique: boolean;
  routing?: string;
  /**
   * Adds the document of a row image that has the JSON of the first dependency's columns, or gives false where one
   * is absent. A view without it has documents that only a query can make.
   */
  render?: (row: Row, out: Bytes) => boolean;
  /** Every use of a table. The first is that of `table`, whose rows are the documents. */
  dependencies: [Dependency, ...Dependency[]];
  /** Whether an array in a document can come out in another order each time. */
  hasUnorderedArrays: boolean;
  /** Equal for two views that make the same documents of the same values. */
  signature: string;
  /** The columns that it leaves out although the file does not say so. */
  leftOut: LeftOutColumn[];
  /** A page of documents, in an order that is stable across restarts. */
  read(session: Session, request: PageRequest): Promise<Page>;
}

export interface Dependency {
  /** Names it whatever the order of the embeds: empty for the root, else the path of its field. */
  path: string;
  table: Table;
  /** A change to any other column changes no document. */
  columns: string[];
  /** The columns that lead from a row to its documents, even once the row is gone. */
  link: string[];
  /** Whether nothing leads there, so that any of its changes can touch every document. */
  isUnlinked: boolean;
  /** Whether the key is the join to the row that embeds this one, so that its cascades touch no further document. */
  isJoinedBy(foreignKey: ForeignKey): boolean;
}

/** Leads to the documents that hold rows with these values of `Row.text`. */
export interface JoinPath {
  /** An ordinal in the view's dependencies. */
  dependency: number;
  columns: string[];
  values: (string | null)[][];
  /** How far it has been followed. */
  after?: KeyCursor;
}

export interface PageRequest {
  /** Only the documents with these ids, as `Row.text` of the id's columns. */
  ids?: (string | null)[][];
  after?: KeyCursor;
  /** In place of `ids` and `after`. */
  joinPath?: JoinPath;
  /** Leaves the documents empty, for a reader that only asks which rows there are. */
  onlyKeys?: boolean;
  maxRows: number;
  maxBytes: number;
}

export interface Page {
  documents: FoundDocuments;
  /** Undefined at the end, and for a join path. */
  next?: KeyCursor;
  /** What is left of a join path. */
  joinPaths?: JoinPath[];
  /** The keys at the end of a join path whose rows give no document, or are gone. */
  absent?: Row['text'][];
  /** Those of which the page cannot tell, and that have to be read again by their id. */
  needReread?: Row['text'][];
  failed?: FailedRow[];
}

/** A row that cannot become a document, because an expression fails on it or on a row that it embeds. */
export interface FailedRow extends Pick<Row, 'text'> {
  reason: string;
}

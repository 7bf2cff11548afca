import type { Session } from './session.js';
import type { Cursor } from './table-reader.js';
import type { ForeignKey, Row, Table } from './table.js';

/**
 * How the rows of one table, with whatever is joined to them, appear in an index. It is the seam between
 * src/documents, which makes views, and src/capture, which keeps them current.
 */
export interface View {
  table: Table;
  /** The columns of the document's id. */
  id: string[];
  routing?: string;
  /** Whether some rows have no document. */
  isFiltered: boolean;
  /**
   * Makes a document of a row image that has the JSON of the first dependency's columns, or gives undefined where one
   * is missing. A view without it has documents that only a query can make.
   */
  render?: (row: Row) => string | undefined;
  /** Every use of a table. The first is that of `table`, whose rows are the documents. */
  dependencies: [Dependency, ...Dependency[]];
  /** A page of documents, in an order that is stable across restarts. */
  read(session: Session, request: PageRequest): Promise<Page>;
}

export interface Dependency {
  table: Table;
  /** A change to any other column changes no document. */
  columns: string[];
  /** The columns that lead from a row to its documents, even once the row is gone. */
  link: string[];
  /** An SQL condition on the view's table, true for the documents that hold a row with these values of `Row.text`. */
  holding(columns: string[], values: (string | null)[][]): string;
  /** The path of a document's field that has the column's value unchanged, if there is one. */
  fieldOf(column: string): string | undefined;
  /** Whether the key is the join to the row that embeds this one, so that its cascades touch no further document. */
  isJoinedBy(foreignKey: ForeignKey): boolean;
}

export interface PageRequest {
  /** From `Dependency.holding`. */
  where?: string;
  after?: Cursor;
  maxRows: number;
  maxBytes: number;
}

export interface Page {
  /** `row` has the text of the id and routing columns. */
  documents: { row: Row; json: string }[];
  /** Undefined at the end. */
  next?: Cursor;
}

export function placesOf(table: Table, columns: string[]): number[] {
  return columns.map((name) => table.columns.findIndex((column) => column.name === name));
}

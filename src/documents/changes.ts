// The indexer reads row changes as documents, and has no other business with the source.
export { decodeHeader, decodeWriteOperation, type RowChange, type RowChangeHeader } from '../model/row-change.js';
export type { Column } from '../model/table.js';

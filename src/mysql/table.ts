export interface TableName {
  database: string;
  name: string;
}

/** The rows of docs/values.md. */
export type ColumnKind =
  | 'integer'
  | 'year'
  | 'bit'
  | 'decimal'
  | 'float'
  | 'double'
  | 'date'
  | 'datetime'
  | 'timestamp'
  | 'time'
  | 'string'
  | 'text'
  | 'enum'
  | 'set'
  | 'binary'
  | 'json'
  | 'geometry'
  | 'uuid'
  | 'inet'
  | 'vector';

export interface Column {
  name: string;
  kind: ColumnKind;
  /** As the server spells it, such as `bigint unsigned` or `point`. */
  type: string;
  nullable: boolean;
  unsigned: boolean;
  /** Bytes of an integer, bits of a BIT, dimensions of a VECTOR, characters of a string. */
  length?: number;
  charset?: string;
  collation?: string;
  /** Of a geometry column that declares one. */
  srid?: number;
}

export type ReferentialAction = 'cascade' | 'set null' | 'restrict';

export interface ForeignKey {
  columns: string[];
  parent: TableName;
  parentColumns: string[];
  onDelete: ReferentialAction;
  onUpdate: ReferentialAction;
}

/** Plain data: it is saved with the checkpoint. */
export interface Table extends TableName {
  columns: Column[];
  /** The primary key, else a unique key with no nullable column, else empty. */
  key: string[];
  foreignKeys: ForeignKey[];
  engine: string;
}

/** The columns to convert, by their place in `Table.columns`. The others are skipped, and stay undefined. */
export interface Selection {
  json: number[];
  text: number[];
}

/**
 * Both lists are indexed by a column's place in `Table.columns`. A selected column is undefined where a binlog
 * event does not say what it holds; such a row has to be read from the table.
 */
export interface Row {
  /** The value in a document, as JSON text on one line. */
  json: (string | undefined)[];
  /** The value as a part of a key: distinct for distinct values, null for NULL, and accepted by `literalOf`. */
  text: (string | null | undefined)[];
}

export function displayName({ database, name }: TableName): string {
  return `${database}.${name}`;
}

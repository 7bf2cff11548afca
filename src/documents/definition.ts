import type { Column, TableName } from '../model/table.js';
import type { Query } from '../mysql/query/select-syntax.js';
import type { TablePattern } from '../mysql/schema/table-pattern.js';

export type Conversion =
  | { to: 'boolean' | 'json' | 'text' }
  | { to: 'list'; separator: string }
  | { to: 'date'; unit: 'seconds' | 'milliseconds' }
  | { to: 'utc'; zone: string };

export interface Computed {
  field: string;
  sql: string;
}

/** What a pipeline file says about the rows of one table, at the top of a document or embedded in it. */
export interface ShapeDefinition {
  columns?: string[];
  exclude: string[];
  /** Columns that are wanted although they look like secrets, or may be excluded ones under a new name. */
  include: string[];
  rename: Map<string, string>;
  convert: Map<string, Conversion>;
  computed: Computed[];
  where?: string;
  embed: EmbedDefinition[];
  /** What the server last said that each expression gives, by its SQL. A mapping is needed before the first query. */
  described: Map<string, Column>;
  /** Names a key of this definition for an error, as `indexes.films.id (films.yml:14)`. */
  at(key: string): string;
}

/** A computed field or a query's column of this name is the id, and no field. */
export const idField = '_id';
export const rootsDatabase = '*';

export interface JoinDefinition {
  /** Its database can be `rootsDatabase`, which stands for that of the document's own row. */
  table: TableName;
  /** From the joined table's columns to those of the outer row. Inferred from a foreign key where it is missing. */
  match?: Map<string, string>;
  where?: string;
  at(key: string): string;
}

export interface EmbedDefinition extends ShapeDefinition, JoinDefinition {
  field: string;
  isMany: boolean;
  through?: JoinDefinition;
  order: { column: string; descending: boolean }[];
  /** The one column or computed field that stands for the row. */
  value?: string;
  nested: boolean;
}

export interface DocumentDefinition extends ShapeDefinition {
  /** With `query`, the first table that it names. */
  tables: TablePattern[];
  query?: Query;
  /** Of the tables that SQL names without one. It can be `rootsDatabase`. */
  database: string | undefined;
  /** The database to look in if the root's has no such table. */
  fallback?: string | undefined;
  id?: string[];
  routing?: string;
  /** Whether the file accepts expressions whose result changes with no row event. */
  allowStale: boolean;
}

export function embedsOf({ embed }: ShapeDefinition): EmbedDefinition[] {
  return embed.flatMap((each) => [each, ...embedsOf(each)]);
}

/** Every use of a table below the root. */
export function joinsOf(definition: ShapeDefinition): JoinDefinition[] {
  return embedsOf(definition).flatMap((each) => (each.through ? [each.through, each] : [each]));
}

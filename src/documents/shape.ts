import { isDeepStrictEqual } from 'node:util';
import { displayName, type Column, type Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import type { Row } from '../mysql/values/row.js';
import { selectClause } from '../mysql/query/select-list.js';
import { quoteTable } from '../mysql/query/sql.js';
import { Bytes } from '../support/bytes.js';
import { RowtideError, UsageError, type Advice } from '../support/errors.js';
import type { ColumnHistory } from './column-history.js';
import { findColumn, requireColumn, UnknownColumnError } from './columns.js';
import { converterFor, convertibleKinds } from './conversions.js';
import type { Conversion, ShapeDefinition } from './definition.js';
import { columnsIn, enclosed } from './expressions.js';
import type { FoundDocuments } from './found-documents.js';
import { ColumnScreen, provenanceInTable, type ProvenanceOf } from './left-out.js';

export interface Field {
  name: string;
  column: Column;
  conversion?: Conversion;
}

/**
 * Told of a column that the file names and the table lacks, where documents can do without it. It is a typing error
 * in a new definition, and a dropped column in one that has worked.
 */
export type OnMissingColumn = (error: UnknownColumnError) => void;

/** Told of what does not stop documents from being made. */
export interface Observer {
  onMissing: OnMissingColumn;
  onAdvice(advice: Advice): void;
  /** An expression gives another type than the mapping was told. */
  onRetyped?(): void;
  /** Whether the views are kept for so long that DDL which the binlog lacks can come between them and a query. */
  keepsViews?: boolean;
}

export interface ShapeOptions {
  /** The one field that stands for the whole row. */
  value?: string;
  /** SQL for the table, if that is the result of a query. It gives no rows. */
  from?: string;
  /** Of the columns of such a result. */
  provenanceOf?: ProvenanceOf;
  /** The columns that the file names for the id and the routing. */
  keys?: string[];
}

/** Names that the search server keeps for itself at the top of a document. */
const metadataField =
  /^_(id|index|type|source|routing|version|seq_no|primary_term|field_names|ignored|ignored_source|nested_path|tier|doc_count|data_stream_timestamp|feature|size|tsid|ts_routing_hash|index_mode|inference_fields)$/;

/** A column that SQL gives. */
export function untypedColumn(name: string, expression: string): Column {
  return { name, kind: 'text', type: 'text', nullable: true, unsigned: false, expression, isUntyped: true };
}

/** The fields that one table's row has in a document. */
export class Shape {
  fields: Field[];
  /** The table with a column for each computed field. */
  extended: Table;
  /** The stored columns that the fields and the filter depend on. */
  readonly used: string[];
  readonly from: string;
  readonly screen: ColumnScreen;
  private writers: { lead: Bytes; ordinal: number; convert?: (json: string) => string }[] = [];
  private readonly tail: Bytes;
  private readonly value: string | undefined;
  /** The ordinals of the columns that the server has yet to describe to this shape. */
  private undescribed: number[];

  constructor(
    readonly table: Table,
    readonly definition: ShapeDefinition,
    private readonly observer: Observer & { history: ColumnHistory },
    { value, from = quoteTable(table), provenanceOf = provenanceInTable(table), keys = [] }: ShapeOptions = {},
  ) {
    this.value = value;
    this.from = from;
    const screen = (this.screen = new ColumnScreen(table, definition, observer.history, provenanceOf, keys));
    const named = (key: string, names: Iterable<string>): Column[] =>
      [...names].flatMap((name) => {
        const column = findColumn(table, name);
        // A column that was excluded has to stay in the file, for its values to stay out under a new name.
        const isPast = !column && key === 'exclude' && screen.hasHad(name);
        if (!column && !isPast)
          observer.onMissing(new UnknownColumnError(table, name, definition.at(key), key === 'exclude'));
        return column ?? [];
      });
    const byColumn = <T>(key: string, entries: Map<string, T>): Map<Column, T> =>
      new Map([...entries].flatMap(([name, entry]) => named(key, [name]).map((column) => [column, entry] as const)));

    const excluded = new Set(named('exclude', definition.exclude));
    const contested = named('include', definition.include).find((column) => excluded.has(column));
    if (contested) {
      throw new UsageError(
        `Column ${contested.name} of ${displayName(table)} is in both include and exclude.`,
        `Remove it from one of them: ${definition.at('include')}`,
      );
    }
    const renamed = byColumn('rename', definition.rename);
    const computed = definition.computed.map(({ field, sql }, at): Field => ({
      name: field,
      column: untypedColumn(`#computed${at}`, enclosed(sql)),
      conversion: definition.convert.get(field),
    }));
    const isComputed = (name: string): boolean => computed.some((field) => field.name === name);
    const converted = byColumn('convert', new Map([...definition.convert].filter(([name]) => !isComputed(name))));

    const listed = definition.columns ? [...new Set(named('columns', definition.columns))] : table.columns;
    let stored = value === undefined ? listed.filter((column) => !excluded.has(column) && screen.admits(column)) : [];
    if (value !== undefined && !isComputed(value)) stored = [requireColumn(table, value, definition.at('value'))];
    this.fields = [
      ...stored.map(({ name }) => {
        const column = requireColumn(table, name, definition.at('exclude'));
        return { name: renamed.get(column) ?? name, column, conversion: converted.get(column) };
      }),
      ...computed.filter(({ name }) => value === undefined || name === value),
    ];
    this.extended = { ...table, columns: [...table.columns, ...computed.map(({ column }) => column)] };

    const expressions = [definition.where, ...definition.computed.map(({ sql }) => sql)];
    this.used = [
      ...new Set([...stored.map(({ name }) => name), ...expressions.flatMap((sql) => columnsIn(sql, table))]),
    ];
    this.tail = Bytes.of(value !== undefined ? '' : this.fields.length > 0 ? '}' : '{}');
    this.undescribed = this.extended.columns.flatMap(({ isUntyped }, ordinal) => (isUntyped ? ordinal : []));
    this.retype(({ expression }) => definition.described.get(expression!));
  }

  /** Of the columns of `extended` whose JSON `render` needs. */
  get ordinals(): number[] {
    return this.writers.map(({ ordinal }) => ordinal);
  }

  /** Asks the server once what the expressions give. That differs among merged tables, and DDL makes a new shape. */
  async describe(session: Session): Promise<void> {
    if (this.undescribed.length === 0) return;
    const expressions = this.undescribed.map((ordinal) => this.extended.columns[ordinal]!.expression!);
    const types = await session.describe(`${selectClause(expressions, '')} FROM ${this.from} LIMIT 0`);
    const former = this.fields;
    this.retype(({ expression }) => types[expressions.indexOf(expression!)]);
    this.undescribed = [];
    expressions.forEach((expression, at) => this.definition.described.set(expression, types[at]!));
    if (!isDeepStrictEqual(former, this.fields)) this.observer.onRetyped?.();
  }

  /** @returns false, having added a part, where the row lacks a column */
  render(row: Row, out: Bytes): boolean {
    for (const { lead, ordinal, convert } of this.writers) {
      out.append(lead);
      const start = out.length;
      if (!row.writeJson(ordinal, out)) return false;
      if (!convert) continue;
      const json = out.toString(start);
      out.length = start;
      out.text(json === 'null' ? json : convert(json));
    }
    out.append(this.tail);
    return true;
  }

  /** For a row that a query has found, and that therefore has every column. */
  addTo(documents: FoundDocuments, row: Row): void {
    if (!this.render(row, documents.bytes)) throw new Error(`A query of ${displayName(this.table)} left out a column.`);
    documents.push(row.text);
  }

  /** Refuses names that the search server would reject for every document. */
  checkNames(isRoot: boolean): void {
    const names = [...this.fields.map(({ name }) => name), ...this.definition.embed.map(({ field }) => field)];
    const seen = new Set<string>();
    const prefixes = new Set(names.flatMap((name) => [...name.matchAll(/\./g)].map((dot) => name.slice(0, dot.index))));
    for (const name of names) {
      const parts = name.split('.');
      const fault =
        (seen.has(name) && 'there are two of that name') ||
        (prefixes.has(name) && 'a dot in another name makes it an object') ||
        (parts.some((part) => part.trim() === '') && 'a part of it between dots is blank') ||
        (isRoot && metadataField.test(parts[0] ?? '') && 'the search server keeps that name for itself');
      if (fault) {
        throw new RowtideError(
          `Rows of ${displayName(this.table)} cannot have a field called ${JSON.stringify(name)}: ${fault}.`,
          `Give the column another name, or exclude it: ${this.definition.at('rename')}`,
        );
      }
      seen.add(name);
    }
  }

  /** A join compares what is stored, and the server would take '1,2' for the number 1. */
  checkJoinable(columns: string[]): void {
    const list = this.fields.find(
      ({ column, conversion }) => conversion?.to === 'list' && columns.includes(column.name),
    );
    if (!list) return;
    throw new RowtideError(
      `Column ${list.column.name} of ${displayName(this.table)} holds a list, and an embed can match only a whole value.`,
      `Keep the pairs in a link table and name that with through, or remove the split at ${this.definition.at('convert')}`,
    );
  }

  private retype(typeOf: (column: Column) => Column | undefined): void {
    const former = this.extended.columns;
    const columns = former.map((column, ordinal) => {
      const type = this.undescribed.includes(ordinal) && typeOf(column);
      return type ? { ...type, name: column.name, expression: column.expression } : column;
    });
    const fields = this.fields.map((field) => ({ ...field, column: columns[former.indexOf(field.column)]! }));
    this.writers = fields.map(({ name, column, conversion }, at) => ({
      lead: Bytes.of(this.value === undefined ? `${at === 0 ? '{' : ','}${JSON.stringify(name)}:` : ''),
      ordinal: columns.indexOf(column),
      convert: conversion && !column.isUntyped ? this.converter(name, column, conversion) : undefined,
    }));
    this.fields = fields;
    this.extended = { ...this.extended, columns };
  }

  private converter(field: string, column: Column, conversion: Conversion): (json: string) => string {
    if (convertibleKinds[conversion.to].includes(column.kind)) return converterFor(conversion, column);
    throw new RowtideError(
      `Field ${field} of ${displayName(this.table)} is ${column.type}, which that conversion does not take.`,
      `Correct ${this.definition.at('convert')}`,
    );
  }
}

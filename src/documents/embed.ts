import type { Cells, Session } from '../mysql/session.js';
import { matchAny, quoteName, quoteTable } from '../mysql/sql.js';
import { selectClause, SelectList } from '../mysql/select-list.js';
import type { Row, Table, TableName } from '../mysql/table.js';
import { selectedConversion } from '../mysql/values/selected-cells.js';
import { placesOf } from '../mysql/view.js';
import { findColumn, requireColumn } from './columns.js';
import type { EmbedDefinition } from './definition.js';
import { Join } from './join.js';
import { Shape, type OnMissingColumn } from './shape.js';

const maxListedValues = 5_000;
/** Each is a SELECT of a union, which the server parses by recursion. */
const maxUnitedValues = 500;

export interface BindContext {
  tableOf(name: TableName): Table;
  onMissing: OnMissingColumn;
}

/** Counts what the embeds of one page take, and throws once that is too much. */
export type Meter = (bytes: number) => void;

/** One embed of a definition, with the tables as they are now. It fetches its rows for many outer rows at once. */
export class Embed {
  readonly shape: Shape;
  /** To the embedded table: from the outer one, or from the link table. */
  readonly join: Join;
  /** From the outer table to the link table. */
  readonly through?: Join;
  readonly embeds: Embed[];
  /** The columns that set the order, of the embedded table and of the link table. */
  readonly ordering: { own: string[]; link: string[] } = { own: [], link: [] };
  private readonly entry: Join;
  private readonly orderBy: string;

  constructor(
    outer: Table,
    readonly definition: EmbedDefinition,
    context: BindContext,
  ) {
    const table = context.tableOf(definition.table);
    if (definition.through) {
      const link = context.tableOf(definition.through.table);
      this.through = new Join(outer, link, definition.through, 'inner');
      this.join = new Join(link, table, definition, 'outer', this.through.innerColumns);
    } else this.join = new Join(outer, table, definition, definition.isMany ? 'inner' : 'outer');
    this.entry = this.through ?? this.join;

    this.shape = new Shape(table, definition, context.onMissing, definition.value);
    if (definition.value === undefined) this.shape.checkNames(false);
    this.embeds = definition.embed.map((inner) => new Embed(table, inner, context));

    const terms = definition.order.map(
      ({ column, descending }) => this.orderTerm(column) + (descending ? ' DESC' : ''),
    );
    // Without a key, only all of the columns give one order every time.
    const ties = table.key.length > 0 ? table.key : this.shape.used;
    this.orderBy = [...terms, ...ties.map((column) => this.orderTerm(column))].join(', ') || 'NULL';
  }

  get outerColumns(): string[] {
    return this.entry.outerColumns;
  }

  /** @returns for each outer row, its member: the field's name and its JSON */
  async fetch(session: Session, outerRows: Row[], meter: Meter): Promise<string[]> {
    const places = placesOf(this.entry.outer, this.outerColumns);
    const tuples = outerRows.map(({ text }) => places.map((place) => text[place] ?? null));
    const owners = tuples.map(ownerOf);
    const distinct = [...new Map(tuples.map((tuple, at) => [owners[at], tuple])).values()];
    const wanted = distinct.filter((tuple) => !tuple.includes(null));

    const shape = await this.shape.current(session);
    const list = new SelectList(shape.extended, shape.selection(outerColumnsOf(this.embeds)), []);
    const rows: Row[] = [];
    const rowOwners: string[] = [];
    const step = this.entry.isBytewise ? maxListedValues : maxUnitedValues;
    for (let from = 0; from < wanted.length; from += step) {
      const batch = wanted.slice(from, from + step);
      const readOwner = this.ownerReader(batch);
      await session.scan(this.select(session, list, batch), (cells) => {
        meter(cells.reduce((bytes, cell) => bytes + (cell?.length ?? 0), rowOverheadBytes));
        rows.push(list.convert(cells));
        rowOwners.push(readOwner(cells.slice(list.expressions.length)));
      });
    }

    const { isMany, field } = this.definition;
    const items = new Map<string, string>();
    (await renderAll(session, shape, this.embeds, rows, meter)).forEach((json, at) => {
      const owner = rowOwners[at] ?? '';
      const earlier = items.get(owner);
      items.set(owner, earlier === undefined ? json : isMany ? `${earlier},${json}` : earlier);
    });
    const lead = `${JSON.stringify(field)}:`;
    return owners.map((owner) => {
      const json = items.get(owner);
      meter(json?.length ?? 0);
      return lead + (isMany ? `[${json ?? ''}]` : (json ?? 'null'));
    });
  }

  /** The embedded table keeps its own name, and every other column has an alias, so a user's SQL needs no prefix. */
  private select(session: Session, list: SelectList, batch: (string | null)[][]): string {
    const { entry, join, through } = this;
    let owner = ['`#at`'];
    let from: string;
    if (entry.isBytewise) {
      owner = entry.innerColumns.map(quoteName);
      from = `${quoteTable(entry.inner)} WHERE ${matchAny(entry.inner, entry.innerColumns, batch)} AND ${entry.filter}`;
    } else {
      const selects = batch.map(
        (tuple, at) => `SELECT ${at} AS \`#at\`, ${aliased(entry.literals('outer', tuple), 'value')}`,
      );
      const on = equal(entry.operands('inner'), 'value');
      from = `(${selects.join(' UNION ALL ')}) AS \`#values\` JOIN ${quoteTable(entry.inner)} ON ${on} WHERE ${entry.filter}`;
    }
    if (through) {
      const columns = [
        aliased(owner, 'owner'),
        aliased(join.operands('outer'), 'link'),
        aliased(this.ordering.link.map(quoteName), 'order'),
      ];
      const links = `SELECT ${columns.filter((sql) => sql !== '').join(', ')} FROM ${from}`;
      const on = equal(join.operands('inner'), 'link');
      from = `(${links}) AS \`#links\` JOIN ${quoteTable(join.inner)} ON ${on} WHERE ${join.filter}`;
      owner = owner.map((_, at) => alias('owner', at));
    }
    const select = selectClause([...list.expressions, ...owner], list.sortHint(session));
    return `${select} FROM ${from} ORDER BY ${this.orderBy}`;
  }

  private ownerReader(batch: (string | null)[][]): (cells: Cells) => string {
    const { inner, innerColumns, isBytewise } = this.entry;
    if (!isBytewise) return ([at]) => ownerOf(batch[Number(at?.toString())] ?? []);
    const converters = innerColumns.map((name) => selectedConversion(requireColumn(inner, name, '')).text);
    return (cells) => ownerOf(cells.map((cell, at) => (cell && converters[at]?.(cell, 0, cell.length)) ?? null));
  }

  private orderTerm(name: string): string {
    const { inner } = this.join;
    const ofLink = findColumn(inner, name) ? undefined : this.through && findColumn(this.through.inner, name);
    if (ofLink) return alias('order', this.ordering.link.push(ofLink.name) - 1);
    const column = requireColumn(inner, name, this.definition.at('order'));
    this.ordering.own.push(column.name);
    return `${quoteTable(inner)}.${quoteName(column.name)}`;
  }
}

/** What a row costs in memory beyond its bytes. */
const rowOverheadBytes = 200;

export function outerColumnsOf(embeds: Embed[]): string[] {
  return [...new Set(embeds.flatMap((embed) => embed.outerColumns))];
}

/** The JSON of rows that a query has found, each with its embeds. */
export async function renderAll(
  session: Session,
  shape: Shape,
  embeds: Embed[],
  rows: Row[],
  meter: Meter,
): Promise<string[]> {
  const members: string[][] = [];
  for (const embed of embeds) members.push(await embed.fetch(session, rows, meter));
  return rows.map((row, at) => {
    const json = shape.render(
      row,
      members.map((each) => each[at] ?? ''),
    );
    if (json === undefined) throw new Error(`A query of ${quoteTable(shape.table)} left out a column.`);
    return json;
  });
}

function ownerOf(tuple: (string | null)[]): string {
  return JSON.stringify(tuple);
}

function alias(role: string, at: number): string {
  return `\`#${role}${at}\``;
}

function aliased(expressions: string[], role: string): string {
  return expressions.map((sql, at) => `${sql} AS ${alias(role, at)}`).join(', ');
}

function equal(operands: string[], role: string): string {
  return operands.map((operand, at) => `${operand} = ${alias(role, at)}`).join(' AND ');
}

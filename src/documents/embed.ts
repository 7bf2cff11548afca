/**
 * Guarantees that an embed has the rows that a JOIN would give it, in a stable order, with one query for a whole page.
 *
 * The outer rows' distinct join values go into that query, and each row that it finds says which value it belongs to.
 * Where equality depends on a collation or a cast, the server does the matching, against a list of numbered values.
 */
import { displayName, ordinalsOf, type Table } from '../model/table.js';
import type { Session } from '../mysql/connection/session.js';
import type { Cells } from '../mysql/query/cells.js';
import { selectClause, SelectList } from '../mysql/query/select-list.js';
import { matchAny, quoteName, quoteTable } from '../mysql/query/sql.js';
import { latin1 } from '../mysql/values/conversion.js';
import { selectedConversion } from '../mysql/values/selected-cells.js';
import { closingBrace, closingBracket, comma } from '../support/ascii.js';
import { Bytes, nullJson } from '../support/bytes.js';
import { RowtideError, type Advice } from '../support/errors.js';
import { findColumn, requireColumn } from './columns.js';
import type { EmbedDefinition, JoinDefinition } from './definition.js';
import { MissingTableError } from './query/binder.js';
import { FoundDocuments } from './found-documents.js';
import { Join } from './join.js';
import { Subqueries, type BindContext } from './query/subqueries.js';
import { Shape } from './shape.js';

const maxListedValues = 5_000;
/** Each is a SELECT of a union, which the server parses by recursion. */
const maxUnitedValues = 500;

type Tuple = (string | null)[];
/** The values of an outer row's join columns, as one key of a Map. */
type OuterKey = string | null;

/** Counts what the embeds of one page take, and throws once that is too much. */
export type SizeMeter = (bytes: number) => void;

/** One embed's field in each of some outer rows. */
interface Members {
  rows: FoundDocuments;
  /** Adds the field's name and its JSON. */
  write(outerOrdinal: number, out: Bytes): void;
}

const none = -1;

/** One embed of a definition, with the tables as they are now. It fetches its rows for many outer rows at once. */
export class Embed {
  readonly shape: Shape;
  /** To the embedded table: from the outer one, or from the link table. */
  readonly join: Join;
  /** From the outer table to the link table. */
  readonly through?: Join;
  readonly embeds: Embed[];
  /** Those in the expressions of each of the two joins. */
  readonly subqueries = new Map<Join, Subqueries>();
  /** The columns that set the order, of the embedded table and of the link table. */
  readonly ordering: { own: string[]; link: string[] } = { own: [], link: [] };
  private readonly entry: Join;
  private readonly orderBy: string;
  private hasMetSeveral = false;

  constructor(
    outer: Table,
    readonly definition: EmbedDefinition,
    private readonly context: BindContext,
  ) {
    const table = joinedTable(definition, context);
    const own = Subqueries.over(table, context);
    const bound = own.bind(definition);
    if (definition.through) {
      const link = joinedTable(definition.through, context);
      const ofLink = Subqueries.over(link, context);
      this.through = new Join(outer, link, ofLink.bind(definition.through), 'inner');
      this.subqueries.set(this.through, ofLink);
      this.join = new Join(link, table, bound, 'outer', this.through.innerColumns);
    } else this.join = new Join(outer, table, bound, definition.isMany ? 'inner' : 'outer');
    this.subqueries.set(this.join, own);
    this.entry = this.through ?? this.join;
    for (const advice of [this.through, this.join].flatMap((join) => join?.adviceOnTypes ?? []))
      context.onAdvice(advice);

    this.shape = new Shape(table, bound, context, { value: definition.value });
    if (definition.value === undefined) this.shape.checkNames(false);
    this.embeds = definition.embed.map((inner) => new Embed(table, inner, context));
    this.shape.checkJoinable([...this.join.innerColumns, ...outerColumnsOf(this.embeds)]);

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

  async fetch(session: Session, outerRows: FoundDocuments, meter: SizeMeter): Promise<Members> {
    const { isMany, field } = this.definition;
    const ordinals = ordinalsOf(this.entry.outer, this.outerColumns);
    const slotsByOwner = new Map<OuterKey, number>();
    const tuples: Tuple[] = [];
    const slots = outerRows.texts.map((text) => {
      const tuple = ordinals.map((ordinal) => text[ordinal] ?? null);
      const owner = ownerOf(tuple);
      const known = slotsByOwner.get(owner);
      if (known === undefined) slotsByOwner.set(owner, tuples.length);
      return known ?? tuples.push(tuple) - 1;
    });

    // The rows of each slot form a chain, in the order in which they came.
    const firsts = tuples.map(() => none);
    const lasts = firsts.slice();
    const nexts: number[] = [];
    const wanted = tuples.filter((tuple) => !tuple.includes(null));
    const rows = await this.read(session, wanted, meter, (owner) => {
      const ordinal = nexts.push(none) - 1;
      const slot = slotsByOwner.get(owner);
      if (slot === undefined) return;
      if (firsts[slot] === none) firsts[slot] = ordinal;
      else if (isMany) nexts[lasts[slot]!] = ordinal;
      else this.onSeveralRows();
      lasts[slot] = ordinal;
    });

    const lead = Bytes.of(`${JSON.stringify(field)}:${isMany ? '[' : ''}`);
    const write = (outerOrdinal: number, out: Bytes): void => {
      const first = firsts[slots[outerOrdinal]!]!;
      out.append(lead);
      for (let ordinal = first; ordinal !== none; ordinal = nexts[ordinal]!) {
        meter(rows.sizeOf(ordinal));
        if (ordinal !== first) out.byte(comma);
        rows.write(ordinal, out);
      }
      if (isMany) out.byte(closingBracket);
      else if (first === none) out.append(nullJson);
    };
    return { rows, write };
  }

  /** What to say of a `one` for which several rows match. Undefined where `order` has chosen among them. */
  adviceOnSeveralRows(verb: 'has' | 'can have'): Advice | undefined {
    const { definition } = this;
    if (definition.isMany || definition.order.length > 0) return undefined;
    const [inner, outer] = [this.join.inner, this.entry.outer].map(displayName);
    return {
      problem: `A row of ${outer} ${verb} several rows of ${inner} for ${definition.field}, and only the first by key is embedded.`,
      fix: `Choose the row with where or order, or write many in place of one: ${definition.at('one')}`,
    };
  }

  private onSeveralRows(): void {
    const advice = this.hasMetSeveral ? undefined : this.adviceOnSeveralRows('has');
    this.hasMetSeveral = true;
    if (advice) this.context.onAdvice(advice);
  }

  /** The rows that belong to these values, in order. */
  private async read(
    session: Session,
    wanted: Tuple[],
    meter: SizeMeter,
    onRow: (owner: OuterKey) => void,
  ): Promise<FoundDocuments> {
    const { shape } = this;
    await shape.describe(session);
    const text = ordinalsOf(shape.table, outerColumnsOf(this.embeds));
    const list = new SelectList(shape.extended, { json: shape.ordinals, text }, []);
    const rows = new FoundDocuments();
    const step = this.entry.isBytewise ? maxListedValues : maxUnitedValues;
    for (let from = 0; from < wanted.length; from += step) {
      const batch = wanted.slice(from, from + step);
      const readOwner = this.ownerReader(batch, list.expressions.length);
      await session.scan(this.select(session, list, batch), (cells) => {
        meter(cells.byteLength + rowOverheadBytes);
        shape.addTo(rows, list.convert(cells));
        onRow(readOwner(cells));
      });
    }
    return withEmbeds(session, this.embeds, rows, meter);
  }

  /** The embedded table keeps its own name, and every other column has an alias, so a user's SQL needs no prefix. */
  private select(session: Session, list: SelectList, batch: Tuple[]): string {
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

  /** @param first the ordinal of the first cell that names the owner */
  private ownerReader(batch: Tuple[], first: number): (cells: Cells) => OuterKey {
    const { inner, innerColumns, isBytewise } = this.entry;
    if (!isBytewise) return (cells) => ownerOf(batch[Number(cells.convert(first, latin1))] ?? []);
    const converters = innerColumns.map((name) => selectedConversion(requireColumn(inner, name, '')).text);
    const [only] = converters;
    if (only && converters.length === 1) return (cells) => cells.convert(first, only);
    return (cells) => ownerOf(converters.map((convert, at) => cells.convert(first + at, convert)));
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
export const rowOverheadBytes = 200;

function joinedTable(definition: JoinDefinition, { lookUp }: BindContext): Table {
  const table = lookUp(definition.table);
  if (!table) throw new MissingTableError(definition.table);
  if (table.query === undefined) return table;
  throw new RowtideError(
    `${displayName(table)} is a view, and an embed takes a base table.`,
    `Name its base table, or join the view in sql: ${definition.at('')}`,
  );
}

export function outerColumnsOf(embeds: Embed[]): string[] {
  return [...new Set(embeds.flatMap((embed) => embed.outerColumns))];
}

/** Completes the objects of rows that a query has found. It uses those up. */
export async function withEmbeds(
  session: Session,
  embeds: Embed[],
  rows: FoundDocuments,
  meter: SizeMeter,
): Promise<FoundDocuments> {
  if (embeds.length === 0) return rows;
  const members: Members[] = [];
  for (const embed of embeds) members.push(await embed.fetch(session, rows, meter));
  const documents = new FoundDocuments();
  const out = documents.bytes;
  rows.texts.forEach((text, ordinal) => {
    const start = out.length;
    rows.write(ordinal, out);
    out.length--;
    for (const each of members) {
      if (out.length > start + 1) out.byte(comma);
      each.write(ordinal, out);
    }
    out.byte(closingBrace);
    documents.push(text);
  });
  for (const used of [rows, ...members.map((each) => each.rows)]) used.release();
  return documents;
}

function ownerOf(tuple: Tuple): OuterKey {
  return tuple.length === 1 ? (tuple[0] ?? null) : JSON.stringify(tuple);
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

/** Of the documents and of all that they embed. */
export function shapesOf({ shape, embeds }: { shape: Shape; embeds: Embed[] }): Shape[] {
  return [shape, ...embeds.flatMap(shapesOf)];
}

/** Each shape with the path of its object in a document, which is empty for the root. */
export function shapesByPath(
  { shape, embeds }: { shape: Shape; embeds: Embed[] },
  path: string[] = [],
): [string, Shape][] {
  return [
    [path.join('.'), shape],
    ...embeds.flatMap((embed) => shapesByPath(embed, [...path, embed.definition.field])),
  ];
}

import { displayName, type Column, type ForeignKey, type Table } from '../model/table.js';
import { literalOf, matchAny, quoteName, quoteTable } from '../mysql/query/sql.js';
import { RowtideError } from '../support/errors.js';
import { requireColumn } from './columns.js';
import type { JoinDefinition } from './definition.js';
import { enclosed } from './expressions.js';

interface Pair {
  inner: Column;
  outer: Column;
  /** Where both are text: the side by whose collation they are compared. */
  collator?: Column;
}

/** Which side of a join holds the foreign key, where that is known or likely. */
export type KeySide = 'inner' | 'outer';

/** How the rows of an inner table belong to those of an outer one. The server compares them, by their collation. */
export class Join {
  readonly innerColumns: string[];
  readonly outerColumns: string[];
  /** Whether equal values have equal text, so that rows can be matched without the server. */
  readonly isBytewise: boolean;
  private readonly pairs: Pair[];

  constructor(
    readonly outer: Table,
    readonly inner: Table,
    readonly definition: JoinDefinition,
    likelySide: KeySide,
    taken: string[] = [],
  ) {
    const match = definition.match ?? inferMatch(outer, inner, definition, likelySide, taken);
    this.pairs = [...match].map(([innerName, outerName]) => {
      const pair = {
        inner: requireColumn(inner, innerName, definition.at('match')),
        outer: requireColumn(outer, outerName, definition.at('match')),
      };
      return { ...pair, collator: collatorOf(pair.inner, pair.outer) };
    });
    this.innerColumns = this.pairs.map((pair) => pair.inner.name);
    this.outerColumns = this.pairs.map((pair) => pair.outer.name);
    this.isBytewise = this.pairs.every(
      ({ inner: { kind }, outer }) => kind === outer.kind && ['integer', 'binary', 'uuid'].includes(kind),
    );
  }

  /** The inner table's own condition. */
  get filter(): string {
    return this.definition.where === undefined ? 'TRUE' : enclosed(this.definition.where);
  }

  /** Whether the key is this very join, from the inner table to the outer. */
  isKey({ parent, columns, parentColumns }: ForeignKey): boolean {
    return (
      quoteTable(parent) === quoteTable(this.outer) &&
      columns.length === this.pairs.length &&
      columns.every((column, at) => this.outerColumns[this.innerColumns.indexOf(column)] === parentColumns[at])
    );
  }

  /** A condition on the outer table: an inner row with these values would be its own. */
  outerOfValues(values: (string | null)[][]): string {
    if (this.isBytewise) return matchAny(this.outer, this.outerColumns, values);
    const operands = this.operands('outer');
    const lists = values.map((tuple) => this.literals('inner', tuple));
    if (operands.length === 1) return `${operands[0]} IN (${lists.flat().join(', ')})`;
    const terms = lists.map((literals) => literals.map((literal, at) => `${operands[at]} = ${literal}`).join(' AND '));
    return `(${terms.join(' OR ')})`;
  }

  /** One side's columns, ready to be compared with the other's. */
  operands(side: KeySide): string[] {
    return this.pairs.map(({ [side]: column, collator }) =>
      collator && collator.collation !== column.collation
        ? collated(quoteName(column.name), collator)
        : quoteName(column.name),
    );
  }

  /** One side's values, ready to be compared with the other's columns. */
  literals(side: KeySide, values: (string | null)[]): string[] {
    return this.pairs.map(({ [side]: column, collator }, at) => {
      const literal = literalOf(column, values[at] ?? null);
      return collator ? collated(literal, collator) : literal;
    });
  }
}

function collated(sql: string, { charset, collation }: Column): string {
  return `CONVERT(${sql} USING ${charset}) COLLATE ${collation}`;
}

/** As the server chooses in a join: the wider character set, and then a binary collation. */
function collatorOf(inner: Column, outer: Column): Column | undefined {
  if (inner.collation === undefined || outer.collation === undefined) return undefined;
  const rank = ({ charset = '', collation = '' }: Column): number =>
    (charset === 'utf8mb4' ? 4 : /^(utf|ucs)/.test(charset) ? 2 : 0) + Number(collation.endsWith('_bin'));
  return rank(outer) > rank(inner) ? outer : inner;
}

/** @param taken the outer table's columns that another join of the same embed uses */
function inferMatch(
  outer: Table,
  inner: Table,
  definition: JoinDefinition,
  likelySide: KeySide,
  taken: string[],
): Map<string, string> {
  const keys = (child: Table, parent: Table): ForeignKey[] =>
    child.foreignKeys.filter((key) => quoteTable(key.parent) === quoteTable(parent));
  const zip = (from: string[], to: string[]): Map<string, string> =>
    new Map(from.map((name, at) => [name, to[at] ?? '']));
  const fromInner = keys(inner, outer).map((key) => zip(key.columns, key.parentColumns));
  const fromOuter = keys(outer, inner)
    .filter((key) => key.columns.join() !== taken.join())
    .map((key) => zip(key.parentColumns, key.columns));

  // A key of a table to itself is there in both directions, and `one` or `many` says which is meant.
  const matches = outer === inner ? (likelySide === 'inner' ? fromInner : fromOuter) : [...fromInner, ...fromOuter];
  const [only] = matches;
  if (only && matches.length === 1) return only;

  const spell = (match: Map<string, string>): string => `{ ${[...match].map((pair) => pair.join(': ')).join(', ')} }`;
  const between = `${displayName(inner)} and ${displayName(outer)}`;
  throw only
    ? new RowtideError(
        `${matches.length} foreign keys link ${between}.`,
        `Choose one with match: ${matches.map(spell).join(' or ')} at ${definition.at('match')}`,
      )
    : new RowtideError(
        `No foreign key links ${between}.`,
        `Name the columns with match: { column of ${inner.name}: column of ${outer.name} } at ${definition.at('match')}`,
      );
}

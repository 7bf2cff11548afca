/**
 * Decides which columns stay out of documents although `exclude` does not name them: those that may hold the values of
 * an excluded column under another name, and those that look like secrets or are generated from one. Either kind is
 * let in by naming it.
 */
import { displayName, type Column, type Table } from '../model/table.js';
import type { Advice } from '../support/errors.js';
import type { ColumnHistory } from './column-history.js';
import { inputsOf } from './column-lineage.js';
import { findColumn } from './columns.js';
import { idField, type ShapeDefinition } from './definition.js';
import { columnsOf, isSameName, nameOf, type ColumnRef, type Relation } from './query/scope.js';
import { secrecyOf, type Secrecy } from './secrets.js';

/** A column that is not in the documents, and the line that would put it there. */
export interface LeftOutColumn extends Advice {
  table: string;
  column: string;
}

/** A column of a table or of a view, from which a column of the documents has its values. */
interface Origin {
  table: Table;
  name: string;
}

export interface Provenance {
  origins: Origin[];
  /** Whether the index's own query spells the column out. */
  isSelected: boolean;
}

export type ProvenanceOf = (column: Column) => Provenance;

export function provenanceInTable(table: Table): ProvenanceOf {
  return ({ name }) => ({ origins: [{ table, name }], isSelected: false });
}

export function provenanceInResult(result: Relation): ProvenanceOf {
  const trace = (column: ColumnRef, isInView: boolean): Provenance => {
    const { table, view, branches } = column.relation;
    const owner = table ?? view;
    const isTheirs = isInView || view !== undefined;
    const parts = branches.flatMap(({ outputs }): Provenance[] => {
      const output = outputs[column.ordinal];
      const inner = output?.column ? trace(output.column, isTheirs) : { origins: [], isSelected: false };
      return output ? [{ ...inner, isSelected: inner.isSelected || (!isTheirs && output.expression.length > 0) }] : [];
    });
    return {
      origins: [...(owner ? [{ table: owner, name: nameOf(column) }] : []), ...parts.flatMap(({ origins }) => origins)],
      // One branch of a UNION does not speak for the `*` of another.
      isSelected: parts.length > 0 && parts.every(({ isSelected }) => isSelected),
    };
  };
  return ({ name }) => trace(columnsOf(result)[result.columns.indexOf(name)]!, false);
}

/** Judges the columns of one table, or of one query's result, for one definition. */
export class ColumnScreen {
  readonly leftOut: LeftOutColumn[] = [];
  /** For each of `leftOut`, the other names that its values may have had. */
  readonly formerNames = new Map<string, string[]>();
  /** About the columns that are let in, and whose names leave a doubt. */
  readonly doubts: Advice[] = [];

  /** @param alsoNamed the columns that other keys than those of the shape name */
  constructor(
    private readonly table: Table,
    private readonly definition: ShapeDefinition,
    private readonly history: ColumnHistory,
    readonly provenanceOf: ProvenanceOf,
    private readonly alsoNamed: string[],
  ) {}

  /** Whether the table is known to have had such a column, so that the name is no typing error. */
  hasHad(name: string): boolean {
    const tables = new Set(
      this.table.columns.flatMap((column) => this.provenanceOf(column).origins.map(({ table }) => table)),
    );
    return [...tables].some((table) => has(this.history.pastNamesOf(table), name));
  }

  /** The tables from which the definition takes some columns and not others, so that it matters which is which. */
  get screenedTables(): Table[] {
    const { table, definition, leftOut } = this;
    const isOut = ({ name }: Column): boolean =>
      has([...definition.exclude, ...leftOut.map(({ column }) => column)], name);
    const origins = table.columns.filter(isOut).flatMap((column) => this.provenanceOf(column).origins);
    return origins.map((origin) => origin.table).filter(({ query }) => query === undefined);
  }

  /** For a column that `exclude` does not name. It notes what is to be said of the column. */
  admits(column: Column): boolean {
    const { definition, history } = this;
    if (has([...definition.include, ...(definition.columns ?? [])], column.name)) return true;
    const { origins, isSelected } = this.provenanceOf(column);
    const former = origins.flatMap(({ table, name }) =>
      history.formerNamesOf(table, name).map((each) => ({ table, name: each })),
    );
    const [owner = this.table] = origins.map(({ table }) => table);
    const subject = `Column ${column.name} of ${displayName(owner)}`;
    const secrecy = ({ table, name }: Origin, { kind } = column): Secrecy =>
      isSelected || this.isNamed(column.name) || this.isNamed(name) ? 'none' : secrecyOf(table, { name, kind });
    const secretInputs = origins.flatMap(({ table, name }) =>
      inputsOf(table, name).flatMap((input) =>
        [input, ...(this.isNamed(input) ? [] : history.formerNamesOf(table, input))]
          .map((each) => ({ table, name: each }))
          .filter((each) => secrecy(each, findColumn(table, input)) === 'likely'),
      ),
    );
    const secrets = [...former.filter((each) => secrecy(each) === 'likely'), ...secretInputs];
    const isExcluded = ({ name }: Origin): boolean => has(definition.exclude, name);
    const sources = new Set([
      ...[...former, ...secrets].filter(isExcluded).map(({ name }) => `the excluded column ${name}`),
      ...secrets.filter((each) => !isExcluded(each)).map(({ name }) => `${name}, which looks like a secret`),
    ]);
    const present = origins.map((each) => secrecy(each));
    const reasons = [
      ...(present.includes('likely') ? ['looks like a secret'] : []),
      ...(sources.size > 0 ? [`may hold the values of ${[...sources].join(', or of ')}`] : []),
    ];
    if (reasons.length > 0) {
      const problem = `${subject} is left out, because it ${reasons.join(', and ')}.`;
      const fix = `To index it, add ${this.lineFor('include', column)}. To keep it out with no warning, add it to exclude.`;
      this.leftOut.push({ table: displayName(owner), column: column.name, problem, fix });
      this.formerNames.set(column.name, [...new Set(former.map(({ name }) => name))]);
      return false;
    }
    if (present.includes('possible')) {
      this.doubts.push({
        problem: `${subject} may be a secret, and is indexed.`,
        fix: `If it is one, add ${this.lineFor('exclude', column)}. If not, add it to include.`,
      });
    }
    return true;
  }

  /** Whether any key of the file names the column, so that its author has thought of it. */
  private isNamed(name: string): boolean {
    const { include, columns = [], rename, convert } = this.definition;
    return has([...include, ...columns, ...rename.keys(), ...convert.keys(), ...this.alsoNamed], name);
  }

  lineFor(key: 'include' | 'exclude', { name }: Pick<Column, 'name'>): string {
    const names = [...this.definition[key].filter((each) => each !== idField), name];
    const spelled = names.map((each) => (/^[a-z_]\w*$/i.test(each) ? each : JSON.stringify(each)));
    return `${key}: [${spelled.join(', ')}] at ${this.definition.at(key)}`;
  }
}

function has(names: string[], name: string): boolean {
  return names.some((each) => isSameName(each, name));
}

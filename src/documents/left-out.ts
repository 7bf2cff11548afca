/**
 * Decides which columns stay out of documents although `exclude` does not name them: those that may hold the values of
 * an excluded column under another name, and those that look like secrets. Either kind is let in by naming it.
 */
import { displayName, type Column, type Table } from '../model/table.js';
import type { Advice } from '../support/errors.js';
import type { ColumnHistory } from './column-history.js';
import { idField, type ShapeDefinition } from './definition.js';
import { columnsOf, isSameName, nameOf, type ColumnRef, type Relation } from './query/scope.js';
import { secrecyOf } from './secrets.js';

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
    const leaveOut = (reason: string): false => {
      const problem = `${subject} is left out, because it ${reason}.`;
      const fix = `To index it, add ${this.lineFor('include', column)}. To keep it out with no warning, add it to exclude.`;
      this.leftOut.push({ table: displayName(owner), column: column.name, problem, fix });
      return false;
    };

    const excluded = former.find(({ name }) => has(definition.exclude, name));
    if (excluded) return leaveOut(`may hold the values of the excluded column ${excluded.name}`);
    if (isSelected || this.isNamed(column.name)) return true;

    const secrecy = ({ table, name }: Origin): ReturnType<typeof secrecyOf> =>
      this.isNamed(name) ? 'none' : secrecyOf(table, { name, kind: column.kind });
    const present = origins.map(secrecy);
    if (present.includes('likely')) return leaveOut('looks like a secret');
    const secret = former.find((origin) => secrecy(origin) === 'likely');
    if (secret) return leaveOut(`may hold the values of ${secret.name}, which looks like a secret`);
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

import { displayName, type Table, type TableName } from '../../model/table.js';
import { matchesPattern } from '../../mysql/schema/table-pattern.js';
import { UsageError } from '../../support/errors.js';
import type { Database } from '../init/database.js';
import type { River, Rule } from './river-file.js';

/** A table, or a `*` pattern of them, with the rule that go-mysql-elasticsearch applies to it. */
export interface RiverTable extends TableName {
  rule: Rule;
  /** What it stands for on the server. Empty where the server was not asked. */
  definitions: Table[];
}

const posixClasses: Record<string, string> = {
  digit: '0-9',
  xdigit: '0-9A-Fa-f',
  lower: 'a-z',
  upper: 'A-Z',
  alpha: 'A-Za-z',
  alnum: '0-9A-Za-z',
};

/** As go-mysql-elasticsearch tells a regular expression from a name. */
export function isExpression(entry: string): boolean {
  return /[\\.+*?()|[\]{}^$]/.test(entry);
}

/** An expression has to match from the start of a name, and need not reach its end. */
function matcherOf(entry: string): RegExp {
  const source =
    entry === '*' ? '' : entry.replace(/\[:(\w+):\]/g, (whole, name: string) => posixClasses[name] ?? whole);
  try {
    return new RegExp(`^(?:${source})`);
  } catch {
    throw new UsageError(`The table ${entry} is not a regular expression that Rowtide can read.`, 'List its tables.');
  }
}

/** The narrowest simple `*` pattern that matches all that the expression does. */
function patternLike(entry: string): string {
  const prefix = entry.includes('|') ? '' : /^\^?((?:[^\\.+*?()|[\]{}^$](?![*?{]))*)/.exec(entry)?.[1];
  return `${prefix}*`;
}

function isSame(one: string, other: string): boolean {
  return one.toLowerCase() === other.toLowerCase();
}

/** @param databases undefined where the server was not asked */
export function resolveTables(river: River, databases: Database[] | undefined, warnings: string[]): RiverTable[] {
  const tables = river.source.flatMap(({ schema, tables: entries }) => {
    const rules = river.rule.filter((rule) => isSame(rule.schema, schema));
    const database = databases?.find(({ name }) => name === schema);
    const resolver = new Resolver(schema, rules, warnings);
    return entries.flatMap((entry) => (database ? resolver.onServer(entry, database) : resolver.unseen(entry)));
  });

  for (const { schema, table } of river.rule) {
    const entries = river.source.flatMap((source) => (isSame(source.schema, schema) ? source.tables : []));
    const covers = (entry: string): boolean =>
      isSame(entry, table) || (isExpression(entry) && !isExpression(table) && matcherOf(entry).test(table));
    if (!entries.some(covers)) warnings.push(`The rule for ${schema}.${table} is left out: no [[source]] lists it.`);
  }
  return [...new Map(tables.map((table) => [displayName(table), table])).values()];
}

/** Turns the entries of one `[[source]]` into tables. */
class Resolver {
  constructor(
    private readonly schema: string,
    private readonly rules: Rule[],
    private readonly warnings: string[],
  ) {}

  onServer(entry: string, { tables, unreadable }: Database): RiverTable[] {
    const { schema } = this;
    const matches = (name: string): boolean => (isExpression(entry) ? matcherOf(entry).test(name) : name === entry);
    const matching = tables.filter(({ name }) => matches(name));
    const found = matching.flatMap((table) => {
      const resolved = { ...this.tableOf(table.name, entry), definitions: [table] };
      if (table.key.length > 0 || resolved.rule.id) return resolved;
      this.warnings.push(`Table ${displayName(table)} is left out: it has no primary key.`);
      return [];
    });
    for (const name of unreadable.filter(matches)) {
      this.warnings.push(`Table ${schema}.${name} is left out: the account may not read all of its columns.`);
    }
    if (matching.length === 0 && !unreadable.some(matches)) {
      this.warnings.push(`The server has no table ${schema}.${entry} yet.`);
      return this.unseen(entry);
    }

    const rule = isExpression(entry) ? this.ruleFor(entry) : undefined;
    const sharing = found.filter((table) => table.rule === rule);
    if (!rule || sharing.length === 0) return found;
    const pattern = { database: schema, name: patternLike(entry) };
    const names = [...tables.map(({ name }) => name), ...unreadable];
    if (names.filter((name) => matchesPattern(pattern, { database: schema, name }, false)).length > sharing.length) {
      this.warnings.push(`${schema}.${entry} became a list of the tables that it matches now. Add later ones to it.`);
      return found;
    }
    this.warnOfPattern(entry, 'matches the same tables now, but would take in more of those to come');
    const merged = { ...pattern, rule, definitions: sharing.flatMap(({ definitions }) => definitions) };
    return [merged, ...found.filter((table) => table.rule !== rule)];
  }

  unseen(entry: string): RiverTable[] {
    if (!isExpression(entry)) return [this.tableOf(entry, entry)];
    const matcher = matcherOf(entry);
    const named = this.rules.filter(({ table }) => !isExpression(table) && matcher.test(table));
    const tables = named.map(({ table }) => this.tableOf(table, entry));
    if (this.ruleFor(entry)) {
      this.warnOfPattern(entry, 'may match more tables. If it does, list them in its place');
      return [this.tableOf(patternLike(entry), entry), ...tables];
    }
    this.warnings.push(
      `The tables of ${this.schema}.${entry} that have no rule are left out. Each needs an index of its own, and only the server knows their names.`,
    );
    return tables;
  }

  /** The last one wins. */
  private ruleFor(entry: string): Rule | undefined {
    return this.rules.findLast(({ table }) => isSame(table, entry));
  }

  private tableOf(name: string, entry: string): RiverTable {
    const { schema } = this;
    const own = isExpression(name) ? undefined : this.ruleFor(name);
    const rule = own ?? this.ruleFor(entry) ?? { schema, table: name, field: {} };
    return { database: schema, name, rule, definitions: [] };
  }

  private warnOfPattern(entry: string, consequence: string): void {
    const pattern = patternLike(entry);
    if (entry.replace(/\.\*$/, '*') === pattern) return;
    this.warnings.push(`${this.schema}.${entry} became the pattern ${pattern}, which ${consequence}.`);
  }
}

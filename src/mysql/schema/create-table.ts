import type { ForeignKey, ReferentialAction, TableName } from '../../model/table.js';

/** What information_schema hides from an account that can only SELECT, or does not have at all. */
export interface TableDefinition {
  foreignKeys: ForeignKey[];
  /** MariaDB's JSON is LONGTEXT with a check. */
  jsonColumns: Set<string>;
  /** The last column of an explicit PERIOD FOR SYSTEM_TIME. */
  rowEnd?: string;
}

const tokenPattern = /`(?:[^`]|``)*`|'(?:[^'\\]|\\.|'')*'|\w+|\S/gs;

/** Reads the output of SHOW CREATE TABLE, which has every name in backticks and every keyword in one spelling. */
export function parseCreateTable(sql: string, table: TableName): TableDefinition {
  const definition: TableDefinition = { foreignKeys: [], jsonColumns: new Set() };
  for (const { outline, names } of splitClauses(sql)) {
    const foreignKey = /^CONSTRAINT \? FOREIGN KEY \((.*?)\) REFERENCES (\? \. )?\? \(/.exec(outline);
    if (foreignKey) {
      const count = foreignKey[1]!.split(',').length;
      const [name, database = table.database] = names.slice(1 + count, -count).reverse();
      definition.foreignKeys.push({
        columns: names.slice(1, 1 + count),
        parent: { database, name: name! },
        parentColumns: names.slice(-count),
        onDelete: actionOn('DELETE', outline),
        onUpdate: actionOn('UPDATE', outline),
      });
    } else if (outline.startsWith('PERIOD FOR SYSTEM_TIME (')) {
      definition.rowEnd = names[1]!;
    } else if (/^\? longtext .* CHECK \( json_valid \( \? \) \)$/.test(outline) && names.at(-1) === names[0]) {
      definition.jsonColumns.add(names[0]!);
    }
  }
  return definition;
}

function actionOn(event: 'DELETE' | 'UPDATE', outline: string): ReferentialAction {
  if (outline.includes(`ON ${event} CASCADE`)) return 'cascade';
  return outline.includes(`ON ${event} SET NULL`) ? 'set null' : 'restrict';
}

interface Clause {
  /** Its tokens between spaces, with `?` for each name and `'` for each string, so that neither can pose as SQL. */
  outline: string;
  names: string[];
}

/** The columns, keys and constraints between the statement's outer brackets. */
function* splitClauses(sql: string): Generator<Clause> {
  let depth = 0;
  let words: string[] = [];
  let names: string[] = [];
  for (const [token] of sql.matchAll(tokenPattern)) {
    if (token === ')') depth--;
    if ((token === ',' && depth === 1) || (token === ')' && depth === 0)) {
      yield { outline: words.join(' '), names };
      if (depth === 0) return;
      [words, names] = [[], []];
    } else if (depth > 0 && token.startsWith('`')) {
      words.push('?');
      names.push(token.slice(1, -1).replaceAll('``', '`'));
    } else if (depth > 0) {
      words.push(token.startsWith("'") ? "'" : token);
    }
    if (token === '(') depth++;
  }
}

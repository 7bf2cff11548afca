import type { TableName } from '../../model/table.js';
import { tokenize, type SqlText, type Token } from '../query/sql-tokens.js';

/** What a statement in the binlog means for a reader of rows. */
export type Statement =
  | { kind: 'begin' | 'commit' | 'rollback' | 'rollback-to-savepoint' | 'harmless' }
  | { kind: 'xa-commit' | 'xa-rollback'; xid: string }
  /** Leaves rows and columns as they are, but may change keys. */
  | { kind: 'index-change'; tables: TableName[] }
  | { kind: 'table-change'; tables: TableName[] }
  | { kind: 'database-drop'; database: string }
  /** May have changed rows of any table, with no row events: triggers, views and functions are out of sight. */
  | { kind: 'write' };

export interface StatementText extends SqlText {
  database: string;
}

/** First words of statements that change no row of a user's table. */
const harmlessVerbs = /^(GRANT|REVOKE|FLUSH|ANALYZE|OPTIMIZE|SAVEPOINT|RELEASE|INSTALL|UNINSTALL|SET|)$/;
const objectTypes =
  /^(TABLES?|INDEX|DATABASE|SCHEMA|VIEW|TRIGGER|PROCEDURE|FUNCTION|EVENT|USER|ROLE|SEQUENCE|SERVER|PACKAGE|TABLESPACE|INSTANCE|LOGFILE|RESOURCE|LIBRARY|REFERENCE)$/;

/**
 * Clauses of ALTER TABLE that change no value, matched on their words with `?` for what is quoted and `()` for a list.
 */
const harmlessClauses = [
  /^ADD (CONSTRAINT( \S+)? )?(INDEX|KEY|UNIQUE|FULLTEXT|SPATIAL|FOREIGN KEY|CHECK)( |$)/,
  /^DROP (INDEX|KEY|FOREIGN KEY|CHECK|CONSTRAINT)( IF EXISTS)? \S+$/,
  /^RENAME (INDEX|KEY) \S+ TO \S+$/,
  /^ALTER (INDEX|KEY) \S+ (VISIBLE|INVISIBLE|IGNORED|NOT IGNORED)$/,
  /^ALTER (COLUMN )?\S+ (SET DEFAULT .*|DROP DEFAULT)$/,
  /^(ENABLE|DISABLE) KEYS$/,
  /^(ANALYZE|CHECK|OPTIMIZE|REBUILD) PARTITION \S+$/,
  /^ADD PARTITION (\(\)|PARTITIONS \S+)$/,
  /^FORCE$/,
  /^ENGINE (= )?INNODB$/,
  /^((ALGORITHM|LOCK|COMMENT|AUTO_INCREMENT|ROW_FORMAT|KEY_BLOCK_SIZE|STATS_\w+) (= )?\S+( |$))+$/,
];

/** Reads tokens on demand: the first few decide nearly every statement, and an INSERT can be a gigabyte. */
class TokenReader {
  private readonly tokens: Generator<Token, void>;
  current: Token | undefined;

  constructor(private readonly text: StatementText) {
    this.tokens = tokenize(text);
    this.take();
  }

  take(): Token | undefined {
    const taken = this.current;
    this.current = this.tokens.next().value ?? undefined;
    return taken;
  }

  /** Passes over any run of these words, and says whether there was one. */
  skip(...words: string[]): boolean {
    let found = false;
    for (; words.includes(this.current?.word ?? ''); this.take()) found = true;
    return found;
  }

  /** Passes over everything up to and including the first match, and gives the words on the way. */
  through(pattern: RegExp): string[] {
    const words: string[] = [];
    for (let token; (token = this.take());) {
      words.push(token.word);
      if (pattern.test(token.word)) break;
    }
    return words;
  }

  tableName(): TableName {
    this.skip('IF', 'NOT', 'EXISTS');
    const first = this.take()?.name ?? '';
    return this.skip('.')
      ? { database: first, name: this.take()?.name ?? '' }
      : { database: this.text.database, name: first };
  }

  /** Takes every remaining word for a table's name. Keywords among them name no table, and do no harm. */
  tableNames(): TableName[] {
    const names: TableName[] = [];
    while (this.current) if (!this.skip(',', 'TO')) names.push(this.tableName());
    return names;
  }
}

export function classify(text: StatementText): Statement {
  if (text.sql === 'BEGIN') return { kind: 'begin' };
  return classifyFrom(new TokenReader(text), text);
}

function classifyFrom(reader: TokenReader, text: StatementText): Statement {
  const verb = reader.take()?.word ?? '';
  switch (verb) {
    case 'BEGIN':
      return { kind: 'begin' };
    case 'COMMIT':
      return { kind: 'commit' };
    case 'ROLLBACK':
      return { kind: reader.skip('TO') ? 'rollback-to-savepoint' : 'rollback' };
    case 'XA':
      return classifyXa(reader.take()?.word, text.sql);
    case 'TRUNCATE':
    case 'REPAIR':
      reader.skip('NO_WRITE_TO_BINLOG', 'LOCAL', 'TABLE');
      return { kind: 'table-change', tables: reader.tableNames() };
    case 'CREATE':
    case 'ALTER':
    case 'DROP':
    case 'RENAME':
      return classifyDefinition(verb, reader);
    case 'INSERT':
    case 'REPLACE':
    case 'UPDATE':
    case 'DELETE':
      // Managed services write their heartbeat and history to the system database, as statements.
      reader.skip('IGNORE', 'INTO', 'FROM');
      return { kind: reader.tableName().database === 'mysql' ? 'harmless' : 'write' };
    default:
      if (verb === 'SET' && reader.skip('STATEMENT')) {
        reader.through(/^FOR$/);
        return classifyFrom(reader, text);
      }
      return { kind: harmlessVerbs.test(verb) ? 'harmless' : 'write' };
  }
}

function classifyXa(action: string | undefined, sql: string): Statement {
  const xid = /X'[\da-f]*',X'[\da-f]*',-?\d+/i.exec(sql)?.[0] ?? '';
  if (action === 'START') return { kind: 'begin' };
  if (action === 'COMMIT') return /ONE PHASE\s*$/i.test(sql) ? { kind: 'commit' } : { kind: 'xa-commit', xid };
  return action === 'ROLLBACK' ? { kind: 'xa-rollback', xid } : { kind: 'harmless' };
}

function classifyDefinition(verb: string, reader: TokenReader): Statement {
  const words = reader.through(objectTypes);
  switch (words.at(-1)) {
    case 'TABLE':
    case 'TABLES':
      if (words.includes('TEMPORARY')) return { kind: 'harmless' };
      if (verb === 'ALTER') return classifyAlter(reader, words.includes('IGNORE'));
      return { kind: 'table-change', tables: verb === 'CREATE' ? [reader.tableName()] : reader.tableNames() };
    case 'INDEX':
      reader.through(/^ON$/);
      return { kind: 'index-change', tables: [reader.tableName()] };
    case 'DATABASE':
    case 'SCHEMA':
      if (verb !== 'DROP' && !words.includes('REPLACE')) return { kind: 'harmless' };
      return { kind: 'database-drop', database: reader.tableName().name };
    default:
      return { kind: 'harmless' };
  }
}

/** @param dropsDuplicates ALTER IGNORE deletes the rows that a new unique key does not admit. */
function classifyAlter(reader: TokenReader, dropsDuplicates: boolean): Statement {
  const tables = [reader.tableName()];
  const clauses: string[][] = [[]];
  for (let depth = 0, token; (token = reader.take());) {
    const { word } = token;
    if (word === '(' && depth++ === 0) clauses.at(-1)?.push('()');
    else if (word === ')') depth--;
    else if (depth === 0 && word === ',') clauses.push([]);
    else if (depth === 0) {
      clauses.at(-1)?.push(word === '' ? '?' : word);
      const renamesTable = word === 'RENAME' && !/^(COLUMN|INDEX|KEY)$/.test(reader.current?.word ?? '');
      if (renamesTable) reader.skip('TO', 'AS', '=');
      if (renamesTable || word === 'TABLE') tables.push(reader.tableName());
    }
  }
  const isHarmless = (words: string[]): boolean => harmlessClauses.some((clause) => clause.test(words.join(' ')));
  const changesValues = dropsDuplicates || tables.length > 1 || !clauses.every(isHarmless);
  return { kind: changesValues ? 'table-change' : 'index-change', tables };
}

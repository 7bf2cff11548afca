import type { Table } from '../model/table.js';
import { tokenize, type Token } from '../mysql/query/sql-tokens.js';
import { findColumn } from './columns.js';

/** A column that a condition holds to constants, so that an index can begin with it. */
export interface FixedColumn {
  name: string;
  /** False for IN, and for NULL, which a unique key can hold many times. */
  isOneValue: boolean;
}

/** Of the terms that a condition joins with AND, those of the form `a = 1`, `a IN (1, 2)` or `a IS NULL`. */
export function fixedColumns(sql: string | undefined, table: Table): FixedColumn[] {
  const columnOf = (token: Token | undefined): string | undefined =>
    token && (token.word !== '' || token.quote === '`') ? findColumn(table, token.name)?.name : undefined;
  const onlyColumnIn = (tokens: Token[]): string | undefined =>
    tokens.every(({ word }, at) => (word === '.') === (at % 2 === 1)) ? columnOf(tokens.at(-1)) : undefined;
  const isConstant = (tokens: Token[]): boolean =>
    tokens.length > 0 && tokens.every((token) => columnOf(token) === undefined && !/^(IS|[<>=])$/.test(token.word));

  return termsOf([...tokenize({ sql: sql ?? '' })]).flatMap((term): FixedColumn[] => {
    const at = term.findIndex(({ word }) => ['=', 'IN', 'IS'].includes(word));
    const [left, operator, right] = [term.slice(0, at), term[at]?.word, term.slice(at + 1)];
    if (operator === undefined || (operator === 'IS' && right.map(({ word }) => word).join() !== 'NULL')) return [];
    const isReversed = operator === '=' && isConstant(left) && left.at(-1)?.word !== '!';
    const name = isReversed ? onlyColumnIn(right) : isConstant(right) ? onlyColumnIn(left) : undefined;
    return name === undefined ? [] : [{ name, isOneValue: operator === '=' }];
  });
}

/** What all have to be true. A condition with OR at its top has none. */
function termsOf(tokens: Token[]): Token[][] {
  const terms: Token[][] = [[]];
  let depth = 0;
  let isEnclosed = tokens[0]?.word === '(';
  for (const [at, token] of tokens.entries()) {
    if (token.word === '(') depth++;
    if (token.word === ')') depth--;
    if (depth === 0 && at < tokens.length - 1) isEnclosed = false;
    if (depth === 0 && ['OR', 'XOR', '|'].includes(token.word)) return [];
    if (depth === 0 && token.word === 'AND') terms.push([]);
    else terms.at(-1)?.push(token);
  }
  if (isEnclosed) return termsOf(tokens.slice(1, -1));
  return terms.length === 1 ? terms : terms.flatMap(termsOf);
}

import path from 'node:path';
import { isMap, isNode, isScalar, isSeq, LineCounter, parseDocument, type YAMLError } from 'yaml';
import { messageOf, UsageError } from '../../support/errors.js';
import { readTextFile } from '../../support/text-file.js';

const maxFileBytes = 4 << 20;
export const maxNesting = 100;

export type KeyPath = PropertyKey[];

/** The content of a pipeline file, before anything in it has been checked. */
export interface RawFile {
  value: unknown;
  /** Names a key for an error, as `indexes.films.id (films.yml:14)`. */
  at(keys: KeyPath): string;
}

export function spellPath(keys: KeyPath): string {
  return keys
    .filter((key) => key !== '')
    .map((key, at) => (typeof key === 'number' ? `[${key}]` : `${at === 0 ? '' : '.'}${String(key)}`))
    .join('');
}

export async function readYamlFile(file: string): Promise<RawFile> {
  const text = await readTextFile(file, maxFileBytes);
  const relative = path.relative('.', file);
  const shown = relative.startsWith('..') ? file : relative;
  refuseDeepNesting(text, shown);

  const lineCounter = new LineCounter();
  // The parser's pretty errors quote the line, which may hold a password.
  const document = parseDocument(text, { lineCounter, prettyErrors: false, merge: true, logLevel: 'silent' });
  const [fault] = [...document.errors, ...document.warnings];
  if (fault) throw explain(fault, text, lineCounter, shown);
  let value: unknown;
  try {
    value = document.toJS();
  } catch (error) {
    const cause = /unresolved/i.test(messageOf(error))
      ? 'a value begins with * and names no anchor'
      : 'its aliases expand too far';
    throw new UsageError(`${shown} is not valid YAML: ${cause}.`, 'Put a value that begins with * in quotes.');
  }

  const lineOf = (keys: KeyPath): number => {
    let node: unknown = document.contents;
    let offset = 0;
    for (const key of keys) {
      const pair = isMap(node)
        ? node.items.find((item) => isScalar(item.key) && String(item.key.value) === key)
        : undefined;
      node = isSeq(node) ? node.items[Number(key)] : pair?.value;
      const marker = pair?.key ?? node;
      if (!isNode(marker)) break;
      offset = marker.range?.[0] ?? offset;
    }
    return lineCounter.linePos(offset).line;
  };
  return { value, at: (keys) => `${spellPath(keys) || 'The file'} (${shown}:${lineOf(keys)})` };
}

/** The parser recurses, so it never gets to see such a file. */
function refuseDeepNesting(text: string, shown: string): void {
  let depth = 0;
  for (const [mark] of text.matchAll(/[[\]{}]|^[ ?-]{400}/gm)) {
    depth = ']}'.includes(mark) ? Math.max(depth - 1, 0) : depth + mark.length;
    if (depth > maxNesting) throw tooDeep(shown);
  }
}

export function tooDeep(what: string): UsageError {
  return new UsageError(`${what} is nested more than ${maxNesting} levels deep.`, 'Check that it is the right file.');
}

function explain({ code, message, pos }: YAMLError, text: string, lineCounter: LineCounter, shown: string): UsageError {
  const { line, col } = lineCounter.linePos(pos[0]);
  const content = text.split('\n')[line - 1] ?? '';
  const problem = (cause: string): string => `${shown}:${line}:${col} is not valid YAML: ${cause}.`;
  if (code === 'TAB_AS_INDENT' || /^ *\t/.test(content)) {
    return new UsageError(problem('the line is indented with a tab'), 'Indent with spaces.');
  }
  if (code === 'DUPLICATE_KEY') return new UsageError(problem('this key is there twice'), 'Remove or rename one.');
  if (code === 'MULTIPLE_DOCS')
    return new UsageError(problem('a second document begins'), 'Keep one pipeline to a file.');
  // What follows a colon or a quote in the message is a piece of the file.
  const cause = message.split(/: | "/)[0] ?? message;
  return new UsageError(
    problem(cause.charAt(0).toLowerCase() + cause.slice(1)),
    'Check the indentation, and put a value in quotes if it begins with a sign, or holds ": " or " #", or holds ${...} inside { }.',
  );
}

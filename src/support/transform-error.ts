/**
 * Says why a transform has thrown, without any value of its row.
 *
 * An exception can quote the very value that the transform is there to hide, in any encoding. So a word of its message
 * is kept only if it is known from elsewhere, and is not in the row: it is in the code that threw, is the name of a
 * field, is an HTTP status, or is one that Node's own errors use.
 */
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { messageOf } from './errors.js';

const maxWords = 60;
const gap = '…';
const httpStatus = /^[45]\d\d$/;
const wordsOfNode = `cannot read set properties of null undefined reading setting is not a function defined iterable valid
  json unexpected token end input invalid time value url convert to bigint mix and other types use explicit conversions
  converting circular structure fetch failed the operation was aborted due timeout connect socket hang up maximum call
  stack size exceeded econnrefused econnreset enotfound etimedout http status too many requests service unavailable`;

const noTransform = { toString: (): string => '' };

/** By transform, and then by the file that threw. */
const vocabularies = new WeakMap<object, Map<string, Promise<Set<string>>>>();

/** @param json what the transform was given */
export async function describeThrown(error: unknown, transform: { toString(): string }, json: string): Promise<string> {
  const message = messageOf(error);
  const site = siteOf(error);
  const known = await vocabularyOf(transform, site?.path ?? '');
  const { names, values } = partsOf(json);
  const ofRow = new Set(wordsOf(values));
  const isSafe = (word: string): boolean =>
    (known.has(word) || names.includes(word) || httpStatus.test(word)) &&
    !(/\d/.test(word) ? values.includes(word) : ofRow.has(word));

  const tokens = message.split(/\s+/, maxWords).map((token) => {
    const words = wordsOf(token);
    return words.length > 0 && /^[\w'"`()[\]:;,.!?/-]+$/.test(token) && words.every(isSafe) ? token : gap;
  });
  const text = tokens.filter((token, at) => token !== gap || tokens[at - 1] !== gap).join(' ');
  return site && text.includes(gap) ? `${text} (at ${basename(site.path)}:${site.line})` : text;
}

/** With its calls, for an error that no caller has caught, so that its row is not known. */
export async function describeStray(error: unknown): Promise<string> {
  return `${await describeThrown(error, noTransform, '{}')}${callsOf(error)}`;
}

function vocabularyOf(transform: { toString(): string }, path: string): Promise<Set<string>> {
  const byFile = vocabularies.get(transform) ?? new Map<string, Promise<Set<string>>>();
  const read = async (): Promise<Set<string>> =>
    new Set(wordsOf(`${wordsOfNode} ${transform.toString()} ${await readFile(path, 'utf8').catch(() => '')}`));
  if (!byFile.has(path)) vocabularies.set(transform, byFile.set(path, read()));
  return byFile.get(path)!;
}

/** The stack begins with the message, in which a value could pass for a call. */
function callsOf(error: unknown): string {
  const [stack, message] = [error instanceof Error ? String(error.stack) : '', messageOf(error)];
  return stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length) : '';
}

/** The innermost call in a module. */
function siteOf(error: unknown): { path: string; line: string } | undefined {
  const [, place, line] =
    /^ +at (?:async )?(?:.* \()?((?:file:\/\/)?\/[^?\n]+?)(?:\?\S*?)?:(\d+):\d+\)?$/m.exec(callsOf(error)) ?? [];
  if (place === undefined) return undefined;
  return { path: place.startsWith('file:') ? fileURLToPath(place) : place, line: line! };
}

function partsOf(json: string): { names: string[]; values: string } {
  const document = JSON.parse(json) as object;
  // The text has every digit of a long number, and the parsed strings have no escapes.
  const values = json.match(/\d+/g) ?? [];
  const texts: string[] = [];
  JSON.stringify(document, (_, value: unknown) => (typeof value === 'string' && texts.push(value), value));
  return { names: wordsOf(Object.keys(document).join(' ')), values: [...values, ...texts].join(' ').toLowerCase() };
}

function wordsOf(text: string): string[] {
  return text.toLowerCase().match(/\w+/g) ?? [];
}

import { UsageError } from '../support/errors.js';
import { maxNesting, tooDeep, type KeyPath, type RawFile } from './yaml-file.js';

/** An escaped opening, a whole reference, or an opening that begins none. */
const reference = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/**
 * Replaces `${NAME}` and `${NAME:-default}` in every key and value. `$${` is the text `${`.
 * Errors go on naming a key as the file spells it.
 */
export function withVariables(file: RawFile, environment: NodeJS.ProcessEnv): RawFile {
  const expand = (text: string, keys: KeyPath): string =>
    text.replace(reference, (whole, name: string | undefined, fallback: string | undefined, offset: number) => {
      if (whole === '$${') return '${';
      if (name === undefined) {
        throw new UsageError(
          `${file.at(keys)} has a \${ that begins no variable.`,
          'Write ${NAME} or ${NAME:-default}, with no variable inside the default. For the text ${ itself, write $${.',
        );
      }
      const given = Object.hasOwn(environment, name) ? environment[name] : undefined;
      const value = fallback === undefined ? given : given || fallback;
      if (value === undefined) {
        throw new UsageError(
          `The variable ${name} is not set.`,
          `Export it, or give it a default as \${${name}:-value} in ${file.at(keys)}`,
        );
      }
      // A password in a variable is the password itself, whatever it looks like.
      const isPassword =
        keys[1] === 'url' && /:\/\/[^]*:/.test(text.slice(0, offset)) && text.includes('@', offset + whole.length);
      return isPassword ? encodeURIComponent(value) : value;
    });

  /** From the path of a section as written, and a key of it as expanded, to that key as written. */
  const spellings = new Map<string, string>();
  const visit = (value: unknown, keys: KeyPath): unknown => {
    if (keys.length > maxNesting) throw tooDeep('The pipeline');
    if (typeof value === 'string') return expand(value, keys);
    if (Array.isArray(value)) return value.map((item, at) => visit(item, [...keys, at]));
    if (typeof value !== 'object' || value === null) return value;
    const entries = new Map<string, unknown>();
    for (const [written, item] of Object.entries(value)) {
      const path = [...keys, written];
      const key = expand(written, path);
      if (entries.has(key)) {
        throw new UsageError(`${file.at(path)} is there twice once its variables are replaced.`, 'Rename one.');
      }
      if (key !== written) spellings.set(JSON.stringify([...keys, key]), written);
      entries.set(key, visit(item, path));
    }
    return Object.fromEntries(entries);
  };
  const asWritten = (keys: KeyPath): KeyPath =>
    keys.reduce<KeyPath>((path, key) => [...path, spellings.get(JSON.stringify([...path, key])) ?? key], []);
  return { value: visit(file.value, []), at: (keys) => file.at(asWritten(keys)) };
}

/** The key or value that stands for this very text. */
export function withoutVariables(text: string): string {
  return text.replaceAll('${', () => '$${');
}

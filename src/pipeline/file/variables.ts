import { UsageError } from '../../support/errors.js';
import { maxNesting, tooDeep, type KeyPath, type RawFile } from './yaml-file.js';

const reference = /\$(\$?)\{([A-Za-z_]\w*)(?::-([^}]*))?\}/g;

/** Replaces `${NAME}` and `${NAME:-default}` in every value. `$${NAME}` is the text `${NAME}`. */
export function withVariables(file: RawFile, environment: NodeJS.ProcessEnv): unknown {
  const expand = (text: string, keys: KeyPath): string =>
    text.replace(reference, (whole, escape: string, name: string, fallback: string | undefined, offset: number) => {
      if (escape) return whole.slice(1);
      const value = fallback === undefined ? environment[name] : environment[name] || fallback;
      if (value === undefined) {
        throw new UsageError(
          `The variable ${name} is not set.`,
          `Export it, or give it a default as \${${name}:-value} in ${file.at(keys)}`,
        );
      }
      // A password in a variable is the password itself, whatever it looks like.
      const isPassword = /^\w+:\/\/[^/]*:/.test(text.slice(0, offset)) && text.includes('@', offset + whole.length);
      return isPassword && keys.includes('url') ? encodeURIComponent(value) : value;
    });

  const visit = (value: unknown, keys: KeyPath): unknown => {
    if (keys.length > maxNesting) throw tooDeep('The pipeline');
    if (typeof value === 'string') return expand(value, keys);
    if (Array.isArray(value)) return value.map((item, at) => visit(item, [...keys, at]));
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, visit(item, [...keys, key])]));
  };
  return visit(file.value, []);
}

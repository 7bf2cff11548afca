import { UsageError } from '../../support/errors.js';
import { maxNesting, tooDeep, type KeyPath, type RawFile } from './yaml-file.js';

/** An escaped opening, a whole reference, or an opening that begins none. */
const reference = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^{}]*))?\})?/g;

/** Replaces `${NAME}` and `${NAME:-default}` in every value. `$${` is the text `${`. */
export function withVariables(file: RawFile, environment: NodeJS.ProcessEnv): unknown {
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

  const visit = (value: unknown, keys: KeyPath): unknown => {
    if (keys.length > maxNesting) throw tooDeep('The pipeline');
    if (typeof value === 'string') return expand(value, keys);
    if (Array.isArray(value)) return value.map((item, at) => visit(item, [...keys, at]));
    if (typeof value !== 'object' || value === null) return value;
    return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, visit(item, [...keys, key])]));
  };
  return visit(file.value, []);
}

/** The value that stands for this very text. */
export function withoutVariables(text: string): string {
  return text.replaceAll('${', () => '$${');
}

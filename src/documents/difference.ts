import { compareLosslessNumber, LosslessNumber, stringify } from 'lossless-json';
import { parseExactly } from '../support/exact-json.js';

/** The library's own test goes by a member's name, which a JSON column can have too. */
function isLosslessNumber(value: unknown): value is LosslessNumber {
  return value instanceof LosslessNumber;
}

function isPlainObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isLosslessNumber(value);
}

/** The paths of the fields in which two losslessly parsed documents differ. The order of members is no difference. */
export function differingFields(a: unknown, b: unknown, path = ''): string[] {
  if (isPlainObject(a) && isPlainObject(b)) {
    const names = new Set([...Object.keys(a), ...Object.keys(b)]);
    return [...names].flatMap((name) => differingFields(a[name], b[name], path === '' ? name : `${path}.${name}`));
  }
  if (Array.isArray(a) && Array.isArray(b) && a.length === b.length) {
    return [...new Set(a.flatMap((item, at) => differingFields(item, b[at], path)))];
  }
  const isSame = isLosslessNumber(a) && isLosslessNumber(b) ? compareLosslessNumber(a, b) === 0 : a === b;
  return isSame ? [] : [path];
}

/** Without the values whose paths fail the test, and without the objects and lists that are then empty. */
export function visiblePart(value: unknown, isVisible: (path: string) => boolean, path = ''): unknown {
  if (Array.isArray(value)) {
    const items = value.map((item) => visiblePart(item, isVisible, path)).filter((item) => item !== undefined);
    return items.length > 0 ? items : undefined;
  }
  if (!isPlainObject(value)) return isVisible(path) ? value : undefined;
  const members = Object.entries(value)
    .map(([name, inner]) => [name, visiblePart(inner, isVisible, path === '' ? name : `${path}.${name}`)])
    .filter(([, inner]) => inner !== undefined);
  return members.length > 0 ? Object.fromEntries(members) : undefined;
}

/** @returns a document without the values for which another has no field, or undefined if there are none */
export function withFieldsOf(model: string, json: string): string | undefined {
  const paths = new Set<string>();
  visiblePart(parseExactly(model), (path) => Boolean(paths.add(path)));
  const document = parseExactly(json);
  if (visiblePart(document, (path) => !paths.has(path)) === undefined) return undefined;
  return stringify(visiblePart(document, (path) => paths.has(path)) ?? {});
}

export function withSortedArrays(value: unknown): unknown {
  if (isPlainObject(value))
    return Object.fromEntries(
      Object.keys(value)
        .sort()
        .map((name) => [name, withSortedArrays(value[name])]),
    );
  if (!Array.isArray(value)) return value;
  const items = value.map(withSortedArrays).map((item) => ({ item, json: stringify(item) ?? '' }));
  return items.sort((a, b) => (a.json < b.json ? -1 : 1)).map(({ item }) => item);
}

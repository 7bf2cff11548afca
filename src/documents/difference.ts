import { compareLosslessNumber, LosslessNumber, stringify } from 'lossless-json';
import type { ShapeDefinition } from './definition.js';

/** The library's own test goes by a member's name, which a JSON column can have too. */
function isLosslessNumber(value: unknown): value is LosslessNumber {
  return value instanceof LosslessNumber;
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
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

/** A document, or an embed's value, without the fields that none of the models has. What a field holds stays whole. */
export function withFieldsOf(models: unknown[], value: unknown, { embed }: Pick<ShapeDefinition, 'embed'>): unknown {
  if (Array.isArray(value)) return value.map((item) => withFieldsOf(models, item, { embed }));
  if (!isPlainObject(value)) return value;
  const objects = models.flat().filter(isPlainObject);
  const members = Object.entries(value).flatMap(([name, inner]) => {
    const given = objects.filter((each) => Object.hasOwn(each, name)).map((each) => each[name]);
    const embedded = embed.find(({ field, value }) => field === name && value === undefined);
    return given.length === 0 ? [] : [[name, embedded ? withFieldsOf(given, inner, embedded) : inner]];
  });
  return Object.fromEntries(members);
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

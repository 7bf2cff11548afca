import { compareLosslessNumber, isLosslessNumber } from 'lossless-json';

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

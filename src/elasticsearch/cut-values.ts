/**
 * The sink takes some values that their field cannot hold, keeps them in `_source`, and indexes another number: 9.99 as
 * 9 in a `long`, and 16777217 as 16777216 in a `float`. This file says which values, and which columns can give them.
 *
 * Rounding is no cutting. A fraction in a floating-point type is what that type is for, and a query is rounded alike.
 */
import { LosslessNumber, splitNumber } from 'lossless-json';
import type { Embed } from '../documents/embed.js';
import type { Field, Shape } from '../documents/shape.js';
import { expandDots, fieldAt, isObject, type Mapping, type Properties } from './mappings.js';

const wholeTypes = ['long', 'integer', 'short', 'byte', 'unsigned_long', 'long_range', 'integer_range'];
/** Each of these types holds every whole number of so many bits. */
const exactBits: Record<string, number> = { half_float: 11, float: 24, double: 53 };

/** What an indexer has to know of the columns to judge values. Each list has paths of floating-point fields. */
export interface ValueChecks {
  /** Integer columns fill these, so each digit counts. */
  whole: string[];
  /** Columns of fractions fill these, so even a whole number may be rounded. */
  rounded: string[];
}

/** A field that would index another number than the document has. */
export interface Cut {
  path: string;
  type: string;
  value: 'a fraction' | 'a very large whole number';
}

/** What a column's values can be, as far as a field of numbers is concerned. A number is the bits of an integer. */
type Values = number | 'large' | 'fractions' | 'text' | 'anything' | 'other';

/** The fields that a value of this one is indexed in: itself, its subfields, and those that it is copied to. */
function fieldsFedBy(path: string, field: Mapping, root: Properties | undefined): [string, Mapping][] {
  const subfields = Object.entries(field.fields ?? {}).map(([name, sub]): [string, Mapping] => [
    `${path}.${name}`,
    sub,
  ]);
  const copies = [(field.copy_to ?? []) as string | string[]]
    .flat()
    .map((to): [string, Mapping] => [to, fieldAt(root, to) ?? {}]);
  return [[path, field], ...subfields, ...copies];
}

/** With `coerce: false`, the sink itself rejects a fraction. */
function dropsFractions({ type = '', coerce }: Mapping): boolean {
  return wholeTypes.includes(type) && String(coerce) !== 'false';
}

/** @param value no array */
export function cutOf(
  value: unknown,
  path: string,
  field: Mapping,
  root: Properties | undefined,
  checks: ValueChecks | undefined,
): Cut | undefined {
  for (const [fed, mapping] of fieldsFedBy(path, field, root)) {
    const { type = '' } = mapping;
    const bits = exactBits[type];
    const isExact = (): boolean =>
      typeof value === 'bigint' ? !checks?.rounded.includes(path) : checks?.whole.includes(path) === true;
    const isCut =
      bits === undefined ? dropsFractions(mapping) && hasFraction(value) : isExact() && needsMoreBits(value, bits);
    if (isCut) return { path: fed, type, value: bits === undefined ? 'a fraction' : 'a very large whole number' };
  }
  return undefined;
}

function hasFraction(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isInteger(value);
  if (typeof value !== 'string' && !(value instanceof LosslessNumber))
    // The bounds of a range.
    return typeof value === 'object' && value !== null && Object.values(value).some(hasFraction);
  // The sink reads numbers in strings as Java does, which takes more forms than JSON.
  const [, whole, fraction = '', exponent = ''] =
    /^\s*[+-]?(\d*)(?:\.(\d*))?(e[+-]?\d+)?[dDfF]?\s*$/i.exec(String(value)) ?? [];
  if (whole === undefined || !/[1-9]/.test(whole + fraction)) return false;
  const parts = splitNumber(`0${whole}.${fraction}0${exponent}`);
  return parts.digits.length - 1 > parts.exponent;
}

function needsMoreBits(value: unknown, bits: number): boolean {
  if (typeof value !== 'bigint' && !Number.isInteger(value)) return false;
  return (
    BigInt(value as number)
      .toString(2)
      .replace(/^-|0+$/g, '').length > bits
  );
}

export interface Exposure extends ValueChecks {
  /** Whether any column can give a value that the index would cut. */
  canCut: boolean;
  /** Whether a column of fractions fills a field of whole numbers, so that cut values are to be expected. */
  cutsFractions: boolean;
}

export function exposureOf(views: { shape: Shape; embeds: Embed[] }[], properties: Properties): Exposure {
  const root = expandDots(properties);
  const columns = views.flatMap((view) => valuesByPath(view, ''));
  const pathsWhere = (test: (values: Values, fed: Mapping) => boolean): string[] => {
    const passed = columns.filter(([path, values]) =>
      fieldsFedBy(path, fieldAt(root, path) ?? { type: '' }, root).some(([, fed]) => test(values, fed)),
    );
    return [...new Set(passed.map(([path]) => path))];
  };
  const bitsOf = ({ type = '' }: Mapping): number => exactBits[type] ?? Infinity;

  const rounded = pathsWhere((values, fed) => (values === 'fractions' || values === 'large') && bitsOf(fed) < Infinity);
  const whole = pathsWhere((values, fed) => typeof values === 'number' && values > bitsOf(fed)).filter(
    (path) => !rounded.includes(path),
  );
  const fractions = pathsWhere((values, fed) => values === 'fractions' && dropsFractions(fed));
  const others = pathsWhere(
    (values, fed) => (values === 'text' && dropsFractions(fed)) || (values === 'anything' && takesNumbers(fed)),
  );
  return {
    whole,
    rounded,
    canCut: [...whole, ...fractions, ...others].length > 0,
    cutsFractions: fractions.length > 0,
  };
}

/** Left alone, the sink maps a new field of an object by its first value, and 9 makes it a long. */
function takesNumbers(field: Mapping): boolean {
  if (!isObject(field)) return dropsFractions(field) || Object.hasOwn(exactBits, field.type ?? '');
  if (field.enabled === false) return false;
  const isClosed = ['false', 'strict'].includes(String(field.dynamic));
  return !isClosed || Object.values({ ...field.properties }).some(takesNumbers);
}

function valuesByPath({ shape, embeds }: { shape: Shape; embeds: Embed[] }, prefix: string): [string, Values][] {
  const embedded = embeds.flatMap((embed) => {
    const { field, value } = embed.definition;
    const inner = valuesByPath(embed, `${prefix}${field}.`);
    return value === undefined ? inner : inner.map(([, values]): [string, Values] => [prefix + field, values]);
  });
  return [...shape.fields.map((field): [string, Values] => [prefix + field.name, valuesOf(field)]), ...embedded];
}

function valuesOf({ column, conversion }: Field): Values {
  const { kind, length = 8, scale, isUntyped } = column;
  if (conversion)
    return conversion.to === 'json' ? 'anything' : ['text', 'list'].includes(conversion.to) ? 'text' : 'other';
  // No document is made until the server has said what an expression gives.
  if (isUntyped) return 'other';
  if (kind === 'integer') return length * 8;
  if (kind === 'bit') return length;
  if (kind === 'decimal' && scale === 0) return 'large';
  if (['decimal', 'float', 'double', 'vector'].includes(kind)) return 'fractions';
  if (['string', 'text', 'enum', 'set'].includes(kind)) return 'text';
  return kind === 'json' ? 'anything' : 'other';
}

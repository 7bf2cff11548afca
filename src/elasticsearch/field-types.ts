// Left alone, the sink maps a new field by its first value: 9.00 makes it a long, which then indexes 9.99 as 9, and
// text that looks like a date makes it a date. This file chooses types that also hold the values that come later.
import { LosslessNumber } from 'lossless-json';
import { cutOf, type Cut, type ValueChecks } from './cut-values.js';
import { isObject, own, typeOf, type Mapping, type Properties } from './mappings.js';

const text: Mapping = { type: 'text', fields: { keyword: { type: 'keyword', ignore_above: 256 } } };

export interface TypedField {
  path: string;
  type: string;
}

export interface FieldSurvey {
  /**
   * The fields that the sink would have to guess, each with the type to give it, and whether the user's template gives
   * it.
   */
  unmapped: (TypedField & { isTemplated: boolean })[];
  /** The same, as a mapping. Its objects have only their new fields. */
  properties: Properties;
  /** Fields in which the sink would index another number than the document has. */
  cuts: Cut[];
}

type Pattern = string | string[];

interface DynamicTemplate {
  mapping?: Mapping;
  match_pattern?: string;
  [condition: string]: unknown;
}

export interface SurveyOptions {
  checks?: ValueChecks | undefined;
  /** Whether only numbers count as unmapped. What the sink guesses for other values cuts none. */
  onlyNumbers?: boolean;
}

/**
 * Compares a document, as a transform or the parser returned it, with an index's mapping. What the mapping itself says of new fields
 * holds: `dynamic`, dynamic templates, and the detection of dates or numbers where it asks for that.
 */
export function surveyFields(
  document: unknown,
  mapping: Mapping,
  { checks, onlyNumbers }: SurveyOptions = {},
): FieldSurvey {
  const survey: FieldSurvey = { unmapped: [], properties: {}, cuts: [] };
  const judge = (value: unknown, parts: string[], field: Mapping): void => {
    const cut = cutOf(value, parts.join('.'), field, mapping.properties, checks);
    if (cut) survey.cuts.push(cut);
  };

  const visit = (given: unknown, parts: string[], field: Mapping | undefined, isDynamic: boolean): void => {
    const value = asSerialised(given);
    if (value === undefined) return;
    if (Array.isArray(value)) return value.forEach((item) => visit(item, parts, field, isDynamic));
    if (field && !isObject(field)) return judge(value, parts, field);
    const isContainer = typeof value === 'object' && !(value instanceof Date || value instanceof LosslessNumber);
    if (!isContainer) return !field && isDynamic ? add(parts, value) : undefined;
    if (field ? isClosed(field) : templateFor(mapping, parts, 'object')) return;

    const isOpen = field?.dynamic === undefined ? isDynamic : field.dynamic === true || field.dynamic === 'true';
    for (const [key, inner] of Object.entries(value as Record<string, unknown>)) {
      // A dot in a name makes an object of what is before it.
      const dot = key.indexOf('.');
      const [name, rest] = dot < 0 ? [key, inner] : [key.slice(0, dot), { [key.slice(dot + 1)]: inner }];
      visit(rest, [...parts, name], own(field?.properties, name), isOpen);
    }
  };

  const add = (parts: string[], value: unknown): void => {
    if (onlyNumbers && ['string', 'boolean'].includes(typeof value)) return;
    const path = parts.join('.');
    const chosen = Object.hasOwn(mapping.runtime ?? {}, path) ? undefined : mappingFor(value, parts, mapping);
    if (chosen) judge(value, parts, chosen.mapping);
    if (!chosen || !addField(survey.properties, parts, chosen.mapping)) return;
    survey.unmapped.push({ path, type: chosen.mapping.type ?? '', isTemplated: chosen.isTemplated });
  };

  visit(document, [], { ...mapping, type: 'object' }, true);
  return survey;
}

/**
 * Finds the fields that were mapped for an earlier transform's values, and to which a sample gives only other types.
 * @param wanted the mapping of a new index, which has none of the fields that a transform adds
 * @returns a conflict for each
 */
export function retypedFields(sample: unknown[], wanted: Mapping, existing: Properties): string[] {
  const types = new Map<string, Set<string>>();
  for (const { path, type, isTemplated } of sample.flatMap((document) => surveyFields(document, wanted).unmapped)) {
    const parts = path.split('.');
    for (const at of isTemplated ? [] : parts.keys()) {
      const prefix = parts.slice(0, at + 1).join('.');
      types.set(prefix, (types.get(prefix) ?? new Set<string>()).add(prefix === path ? type : 'object'));
    }
  }
  return [...types].flatMap(([path, given]) => {
    const field = path
      .split('.')
      .reduce<Mapping | undefined>((outer, name) => own(outer?.properties, name), { properties: existing });
    // A field of any other type was mapped by hand.
    const type = field && ['text', 'double', 'boolean', 'date', 'object'].find((each) => each === typeOf(field));
    return type && !given.has(type) ? `${path} is mapped as ${type}, and should be ${[...given].join(' or ')}` : [];
  });
}

/** The value that stands in the JSON, or undefined for null and for what JSON leaves out. */
function asSerialised(value: unknown): NonNullable<unknown> | undefined {
  if (value === null || value === undefined || typeof value === 'function' || typeof value === 'symbol')
    return undefined;
  if (typeof value === 'number' || value instanceof Date) return Number.isFinite(Number(value)) ? value : undefined;
  const { toJSON } = value as { toJSON?: unknown };
  return typeof toJSON === 'function' ? ((toJSON.call(value) as object | null) ?? undefined) : value;
}

function isClosed({ enabled, subobjects }: Mapping): boolean {
  return [enabled, subobjects].some((flag) => String(flag) === 'false');
}

/** @returns undefined where the index's mapping has asked the sink to decide */
function mappingFor(
  value: unknown,
  parts: string[],
  root: Mapping,
): { mapping: Mapping; isTemplated: boolean } | undefined {
  if (typeof value === 'string' && detectsInStrings(root)) return undefined;
  const template = templateFor(root, parts, jsonTypeOf(value));
  if (!template) return { mapping: safeMappingFor(value), isTemplated: false };
  const json = JSON.stringify(template.mapping ?? {});
  if (template.mapping?.type === undefined || json.includes('{dynamic_type}')) return undefined;
  const name = JSON.stringify(parts.at(-1)).slice(1, -1);
  return { mapping: JSON.parse(json.replaceAll('{name}', () => name)) as Mapping, isTemplated: true };
}

function safeMappingFor(value: unknown): Mapping {
  if (typeof value === 'string') return text;
  if (typeof value === 'boolean') return { type: 'boolean' };
  if (value instanceof Date) return { type: 'date' };
  // A double holds every whole number that JavaScript does. A larger one is an id, of which each digit counts.
  if (typeof value === 'bigint') return { type: BigInt.asIntN(64, value) === value ? 'long' : 'keyword' };
  return { type: 'double' };
}

/** As a dynamic template names it. */
function jsonTypeOf(value: unknown): string {
  if (value instanceof Date) return 'date';
  if (typeof value === 'string' || typeof value === 'boolean') return typeof value;
  return typeof value === 'bigint' || Number.isInteger(value) ? 'long' : 'double';
}

function templatesOf({ dynamic_templates: named }: Mapping): DynamicTemplate[] {
  return Array.isArray(named) ? named.flatMap((each: Record<string, DynamicTemplate>) => Object.values(each)) : [];
}

function detectsInStrings(root: Mapping): boolean {
  return (
    [root.date_detection, root.numeric_detection].some((flag) => String(flag) === 'true') ||
    root.dynamic_date_formats !== undefined ||
    templatesOf(root).some(({ match_mapping_type: type }) => [type].flat().includes('date'))
  );
}

function templateFor(root: Mapping, parts: string[], jsonType: string): DynamicTemplate | undefined {
  const subjects = [
    ['match_mapping_type', 'unmatch_mapping_type', jsonType],
    ['match', 'unmatch', parts.at(-1) ?? ''],
    ['path_match', 'path_unmatch', parts.join('.')],
  ] as const;
  return templatesOf(root).find((template) =>
    subjects.every(([wanted, unwanted, subject], at) => {
      const matches = (patterns: unknown): boolean =>
        [patterns as Pattern]
          .flat()
          .some((pattern) => fits(subject, pattern, at > 0 && template.match_pattern === 'regex'));
      return (template[wanted] === undefined || matches(template[wanted])) && !matches(template[unwanted] ?? []);
    }),
  );
}

function fits(subject: string, pattern: string, isRegex: boolean): boolean {
  const source = isRegex ? pattern : pattern.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*');
  try {
    return new RegExp(`^(?:${source})$`).test(subject);
  } catch {
    // It has syntax that only Java knows.
    return false;
  }
}

/** @returns false where an earlier value has taken the place */
function addField(properties: Properties, [name = '', ...rest]: string[], mapping: Mapping): boolean {
  const taken = own(properties, name);
  const entry = taken ?? (rest.length === 0 ? mapping : { properties: {} });
  // A plain assignment would lose a field called __proto__.
  if (!taken) Object.defineProperty(properties, name, { value: entry, enumerable: true });
  return rest.length === 0 ? !taken : entry.properties !== undefined && addField(entry.properties, rest, mapping);
}

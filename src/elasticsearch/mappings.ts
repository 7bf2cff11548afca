export interface Mapping {
  type?: string;
  properties?: Properties;
  fields?: Properties;
  [parameter: string]: unknown;
}

export type Properties = Record<string, Mapping>;

export function own(properties: Properties | undefined, name: string): Mapping | undefined {
  return properties && Object.hasOwn(properties, name) ? properties[name] : undefined;
}

export function typeOf({ type }: Mapping): string {
  return type ?? 'object';
}

export function isObject(mapping: Mapping): boolean {
  return ['object', 'nested'].includes(typeOf(mapping));
}

/** Spells `a.b` as an object `a` with a field `b`, as the server does. */
export function expandDots(properties: Properties): Properties {
  return Object.entries(properties).reduce<Properties>((expanded, [name, mapping]) => {
    const inner = mapping.properties ? { ...mapping, properties: expandDots(mapping.properties) } : mapping;
    const { properties: wrapped } = name
      .split('.')
      .reduceRight<Mapping>((field, part) => ({ properties: { [part]: field } }), inner);
    return mergeProperties(expanded, wrapped ?? {});
  }, {});
}

/** An overriding entry replaces a field whole, but merges with an object field by field. */
export function mergeProperties(base: Properties, overrides: Properties): Properties {
  const merged = Object.entries(overrides).map(([name, override]): [string, Mapping] => {
    const { properties, ...parameters } = own(base, name) ?? {};
    if (!properties || !isObject(override) || override.enabled === false) return [name, override];
    return [name, { ...parameters, ...override, properties: mergeProperties(properties, override.properties ?? {}) }];
  });
  return { ...base, ...Object.fromEntries(merged) };
}

/** The field at a dotted path. */
export function fieldAt(properties: Properties | undefined, path: string): Mapping | undefined {
  return path.split('.').reduce<Mapping | undefined>((field, name) => own(field?.properties, name), { properties });
}

/** The server gives values back in its own spelling: strings for numbers, lists for single values, sorted keys. */
export function plain(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === undefined ? '' : `${value as string}`;
  if (Array.isArray(value)) return value.map(plain).join(',');
  const entries = Object.entries(value).map(([key, inner]) => `${key}=${plain(inner)}`);
  return `{${entries.sort().join(',')}}`;
}

/** Settings by their full dotted names, without the `index.` that is optional. */
export function settingEntries(settings: object, path = ''): [name: string, value: unknown][] {
  return Object.entries(settings).flatMap(([key, value]: [string, unknown]): [string, unknown][] =>
    typeof value === 'object' && value !== null && !Array.isArray(value)
      ? settingEntries(value, `${path}${key}.`)
      : [[`${path}${key}`.replace(/^index\./, ''), value]],
  );
}

export function flattenSettings(settings: object): Map<string, string> {
  return new Map(settingEntries(settings).map(([name, value]) => [name, plain(value)]));
}

const defaultGcDeletes = '60s';
const unitsMs: Record<string, number> = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** For how long an index with these settings remembers the version of a deleted document. */
export function gcDeletesMs(settings: Map<string, string>): number {
  const [, amount = 0, unit = ''] = /^(\d+)([a-z]+)$/.exec(settings.get('gc_deletes') ?? defaultGcDeletes) ?? [];
  return Number(amount) * (unitsMs[unit] ?? 0);
}

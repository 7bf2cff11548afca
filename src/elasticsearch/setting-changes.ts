// How the settings of an index differ from those of the file, and what it takes to change each.
import { createHash } from 'node:crypto';
import { isGenerated, type FoundIndex } from './indexes.js';
import { plain, settingEntries } from './mappings.js';

/** Settings that an open index does not take. Of one that is not listed, the server has the last word. */
const staticSettings =
  /^(analysis|similarity|sort|soft_deletes\.enabled|store|shard|codec|mode|time_series|routing_path|replication|remote_store|derived_source|append_only|mapping\.(source|coerce|ignore_malformed|ignore_above|exclude_source_vectors)|queries\.cache)(\.|$)|^(number_of_(routing_)?shards|routing_partition_size|load_fixed_bitset_filters_eagerly|knn|knn\.derived_source\.enabled)$/;
/** What an index has where it does not show the setting, or where the file no longer names it. */
const staticDefaults: Record<string, string> = {
  number_of_shards: '1',
  routing_partition_size: '1',
  codec: 'default',
  mode: 'standard',
  knn: 'false',
  'soft_deletes.enabled': 'true',
  'mapping.coerce': 'true',
  'mapping.ignore_malformed': 'false',
};
/** The server uses these up when it creates the index, and does not show them. */
const hiddenSettings = ['number_of_routing_shards'];

/** Values by the names of their settings. Null removes one. */
export type Settings = Record<string, unknown>;

export interface SettingChanges {
  dynamic: Settings;
  /** Of analyzers that no document has been indexed with. A closed index takes them. */
  analysis: Settings;
  conflicts: string[];
}

export function isStatic(setting: string): boolean {
  return staticSettings.test(setting);
}

/** The analyzer, filter or tokenizer that a setting is part of, such as `analysis.filter.synonyms`. */
export function analysisUnitOf(setting: string): string | undefined {
  return /^analysis\.[^.]+\.[^.]+/.exec(setting)?.[0];
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, 16);
}

/** The same for a value of the file and for the server's spelling of it, in which all are strings. */
function digestOfValue(value: unknown): string {
  const items = [value ?? []].flat().map(plain);
  return digestOf(JSON.stringify(items));
}

/** For `Asked.settings`. */
export function digestsOf(settings: object): Record<string, string> {
  const named = settingEntries(settings).filter(([, value]) => value !== null);
  return Object.fromEntries(named.map(([name, value]) => [name, digestOfValue(value)]));
}

/**
 * A setting that the file does not name, and did not name before, is its operator's.
 * @param overrules whether to undo an operator's change of a dynamic setting that the file names
 */
export function compareSettings(found: FoundIndex, settings: object, overrules: boolean): SettingChanges {
  const shown = new Map(settingEntries(found.given.settings));
  const wanted = new Map(settingEntries(settings).filter(([, value]) => value !== null));
  const asked = new Map(Object.entries(found.metadata?.asked?.settings ?? {}));
  const [indexing, searching] = [unitsInUse(found, shown, 'indexing'), unitsInUse(found, shown, 'searching')];
  const wantedUnits = new Set([...wanted.keys()].map(analysisUnitOf));
  const changes: SettingChanges = { dynamic: {}, analysis: {}, conflicts: [] };

  // An analyzer is replaced whole.
  const parts = [...shown.keys()].filter((name) => analysisUnitOf(name) && wantedUnits.has(analysisUnitOf(name)));
  for (const name of new Set([...wanted.keys(), ...asked.keys(), ...parts])) {
    const value = wanted.get(name);
    const has = digestOfValue(shown.get(name) ?? staticDefaults[name]);
    const wants = digestOfValue(value ?? staticDefaults[name]);
    if (has === wants) continue;
    const unit = analysisUnitOf(name);
    // An index that its user has made keeps what it was made with.
    const isLeft = isStatic(name) ? !isGenerated(found) && !(unit && wantedUnits.has(unit)) : has !== asked.get(name);
    if (value === undefined && isLeft) continue;

    if (!isStatic(name)) {
      if (overrules || wants !== asked.get(name)) changes.dynamic[name] = value ?? null;
    } else if (unit === undefined) {
      const isUnknown = hiddenSettings.includes(name) && found.metadata?.asked?.mappings === undefined;
      if (isUnknown || wants === asked.get(name)) continue;
      const [is, should] = [found.settings.get(name) ?? 'unset', plain(value) || 'unset'];
      changes.conflicts.push(`the setting ${name} is ${is}, and should be ${should}`);
    } else if (indexing.has(unit)) {
      changes.conflicts.push(`${unit} has changed, and documents are indexed with it`);
    } else {
      // The server would not open an index whose mapping names an analyzer that is gone.
      const isStillNamed = !wantedUnits.has(unit) && searching.has(unit) && !unit.endsWith('.default_search');
      if (!isStillNamed) changes.analysis[name] = value ?? null;
    }
  }
  return { ...changes, conflicts: [...new Set(changes.conflicts)] };
}

/** The analyzers that the index's mapping names, with all that they name in turn. In doubt, a unit counts as used. */
function unitsInUse(found: FoundIndex, shown: Map<string, unknown>, use: 'indexing' | 'searching'): Set<string> {
  const mapping = JSON.stringify([found.properties, found.parameters.dynamic_templates]);
  // A percolator analyzes the queries that it stores.
  const searches = use === 'searching' || mapping.includes('"type":"percolator"');
  const units = new Set(['analysis.analyzer.default', ...(searches ? ['analysis.analyzer.default_search'] : [])]);
  for (const [, search, kind, name] of mapping.matchAll(/"(search_|search_quote_)?(analyzer|normalizer)":"([^"]*)"/g))
    if (searches || search === undefined) units.add(`analysis.${kind}.${name}`);

  // A set's iterator also visits what is added on the way.
  for (const unit of units) {
    for (const [setting, value] of shown) {
      const [, kind] = /[._](tokenizer|char_filter|filter|analyzer)s?$/.exec(setting) ?? [];
      if (kind === undefined || analysisUnitOf(setting) !== unit) continue;
      for (const name of plain(value).split(',')) units.add(`analysis.${kind}.${name.trim()}`);
    }
  }
  return units;
}

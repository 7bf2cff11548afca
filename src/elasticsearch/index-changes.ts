// What it takes to make an index that exists fit its definition. Nothing here asks the server, or changes anything.
import type { TableView } from '../documents/table-view.js';
import { wantedProperties } from './generated-mapping.js';
import type { Asked, FoundIndex } from './indexes.js';
import { compareMapping, type MappingChanges } from './mapping-changes.js';
import { plain, type Mapping } from './mappings.js';
import {
  analysisUnitOf,
  compareSettings,
  digestOf,
  digestsOf,
  isStatic,
  type SettingChanges,
} from './setting-changes.js';

/** What an index's mapping and settings follow from. */
export interface IndexRequest {
  views: TableView[];
  mappings: Mapping;
  settings: object;
  /** Whether a transform or an ingest pipeline can add fields. */
  hasOtherFields: boolean;
  /** What the server's mappings cannot have. */
  lacks: ReadonlySet<string>;
}

export interface IndexDifferences {
  mapping: MappingChanges;
  settings: SettingChanges;
  /** What no server mends in place. */
  conflicts: string[];
  /**
   * Whether the index was created from this very request. A new one would then be no different, so whatever the server
   * has made of the request is no conflict. This is why a reindex never leads to another.
   */
  isAsRequested: boolean;
}

/** What will be done to an index, as far as can be told beforehand. */
export interface IndexForecast {
  /** The settings and parameters that change in place. */
  updates: string[];
  /** Whether its documents are written again. */
  rewrites: boolean;
  /** Why it is reindexed. If there is a reason, it is. */
  conflicts: string[];
}

/** The costliest thing that is done to an index. A resync can come with updates. */
export interface IndexAction {
  action: 'none' | 'update' | 'resync' | 'reindex';
  /** What is updated in place or, for a reindex, what cannot be. */
  changes: string[];
  /** Both in words, which complete "The index is". */
  summary: string;
}

/** The record for an index that is created from this request. */
export function askedOf({ views, mappings, settings }: IndexRequest): Asked {
  const digests = digestsOf(settings);
  const fixed = Object.entries(digests).filter(([name]) => isStatic(name));
  // What a server lacks is learnt anew in each run.
  const properties = wantedProperties(views, mappings, new Set());
  const madeFrom = digestOf(plain({ ...mappings, properties, fixed: Object.fromEntries(fixed) }));
  return { mappings: JSON.stringify(mappings), settings: digests, madeFrom };
}

/**
 * The record for an index that has been given all of the request that it can take.
 * @param refused the settings that were taken for dynamic, and are not
 */
export function askedAfter(found: FoundIndex, request: IndexRequest, fits: boolean, refused: string[]): Asked {
  const [former, now] = [found.metadata?.asked, askedOf(request)];
  const isFixed = (name: string): boolean => isStatic(name) || refused.includes(name);
  const settingsOf = (asked: Asked | undefined, areFixed: boolean): Asked['settings'] =>
    Object.fromEntries(Object.entries(asked?.settings ?? {}).filter(([name]) => isFixed(name) === areFixed));
  if (!fits) return { ...former, settings: { ...settingsOf(former, true), ...settingsOf(now, false) } };
  const isUnchanged =
    former?.mappings === now.mappings && plain(settingsOf(former, true)) === plain(settingsOf(now, true));
  return { ...now, madeFrom: isUnchanged ? former?.madeFrom : undefined };
}

/** @param overrules whether to undo an operator's change of a dynamic setting that the file names */
export function differencesOf(found: FoundIndex, request: IndexRequest, overrules: boolean): IndexDifferences {
  const { views, mappings: written, hasOtherFields, lacks } = request;
  const properties = wantedProperties(views, written, lacks);
  const mapping = compareMapping(found, { properties, written, hasOtherFields });
  const settings = compareSettings(found, request.settings, overrules);
  const isAsRequested = found.metadata?.asked?.madeFrom === askedOf(request).madeFrom;
  return { mapping, settings, conflicts: [...mapping.conflicts, ...settings.conflicts], isAsRequested };
}

/** An ingest pipeline makes other documents of the same rows. */
export function changesPipeline({ dynamic }: SettingChanges): boolean {
  return 'default_pipeline' in dynamic || 'final_pipeline' in dynamic;
}

/** Searches can move to a stand-in only if they use an alias. @returns the conflicts that follow where they do not */
export function obstaclesToReopening(found: FoundIndex, name: string, { analysis }: SettingChanges): string[] {
  return found.name === name ? unitsOf(analysis).map((unit) => `${unit} has changed, and ${name} is no alias`) : [];
}

export function forecastOf(found: FoundIndex, name: string, request: IndexRequest): IndexForecast {
  const { mapping, settings, conflicts, isAsRequested } = differencesOf(found, request, true);
  const described = (isUpdatable: boolean): string[] =>
    mapping.parameters.filter((each) => each.isUpdatable === isUpdatable).map(({ description }) => description);
  const reasons = [...conflicts, ...described(false), ...obstaclesToReopening(found, name, settings)];
  return {
    updates: [...Object.keys(settings.dynamic), ...unitsOf(settings.analysis), ...described(true)],
    rewrites: mapping.adds || mapping.parameters.some(({ outdates }) => outdates) || changesPipeline(settings),
    conflicts: isAsRequested ? [] : reasons,
  };
}

/** @param isRedefined whether its rows now give other documents, or may */
export function actionOf(forecast: IndexForecast | undefined, isRedefined: boolean): IndexAction {
  const { updates = [], rewrites = false, conflicts = [] } = forecast ?? {};
  const changes = conflicts.length > 0 ? conflicts : updates;
  const list = changes.join('; ');
  if (conflicts.length > 0) return { action: 'reindex', changes, summary: `reindexed: ${list}` };
  if (rewrites || isRedefined)
    return { action: 'resync', changes, summary: list === '' ? 'resynced' : `resynced, and updated in place: ${list}` };
  if (list === '') return { action: 'none', changes, summary: 'left as it is' };
  return { action: 'update', changes, summary: `updated in place: ${list}` };
}

export function unitsOf(analysis: SettingChanges['analysis']): string[] {
  return [...new Set(Object.keys(analysis).flatMap((setting) => analysisUnitOf(setting) ?? []))];
}

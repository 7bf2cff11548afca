import type { FoundIndex } from './indexes.js';
import { pipelinesIn } from './ingest-pipeline.js';
import type { Properties } from './mappings.js';

/** How much of a written document an index gives back as it was. */
export interface StoredForm {
  extent: 'whole' | 'part' | 'nothing';
  /** Whether the field at this path is given back. */
  keeps(path: string): boolean;
}

interface SourceMapping {
  enabled?: boolean;
  mode?: string;
  includes?: string[];
  excludes?: string[];
}

const nothing: StoredForm = { extent: 'nothing', keeps: () => false };

/** @param ingestPipeline the one that the pipeline file names */
export function storedFormOf(found: FoundIndex | undefined, ingestPipeline: string | undefined): StoredForm {
  return pipelinesIn(found?.settings, ingestPipeline).length > 0 ? nothing : sourceFormOf(found);
}

/** Like `storedFormOf`, for a document as it leaves any ingest pipeline. */
export function sourceFormOf(found: FoundIndex | undefined): StoredForm {
  const { settings = new Map<string, string>(), parameters = {}, properties = {} } = found ?? {};
  const { enabled, mode, includes = [], excludes = [] } = (parameters._source ?? {}) as SourceMapping;
  // A source that the server puts together from the fields has other forms of the values, and lists in another order.
  const isRebuilt =
    (mode ?? settings.get('mapping.source.mode') ?? 'stored').toLowerCase() !== 'stored' ||
    /logsdb|time_series/.test(settings.get('mode') ?? '') ||
    settings.get('derived_source.enabled') === 'true';
  if (enabled === false || isRebuilt) return nothing;

  // Elasticsearch 9 leaves vectors out by default, and does not show a default among the settings.
  const hidesVectors =
    settings.get('mapping.exclude_source_vectors') ?? String(/^9\d{6}$/.test(settings.get('version.created') ?? ''));
  const hidden = [...excludes, ...(hidesVectors === 'true' ? vectorsIn(properties) : [])];
  const [included, excluded] = [patternOf(includes.length > 0 ? includes : ['*']), patternOf(hidden)];
  return {
    extent: includes.length + hidden.length > 0 ? 'part' : 'whole',
    keeps: (path) => included.test(path) && (hidden.length === 0 || !excluded.test(path)),
  };
}

/** Matches the paths that these name, and all below them. */
function patternOf(globs: string[]): RegExp {
  const forms = globs.map((glob) => glob.replace(/[^\w*]/g, '\\$&').replaceAll('*', '.*'));
  return new RegExp(`^(${forms.join('|')})(\\.|$)`, 's');
}

function vectorsIn(properties: Properties): string[] {
  return Object.entries(properties).flatMap(([name, { type = '', properties: inner = {} }]) =>
    /_vectors?$/.test(type) ? name : vectorsIn(inner).map((path) => `${name}.${path}`),
  );
}

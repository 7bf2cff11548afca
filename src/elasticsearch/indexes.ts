import { RowtideError, unreadableFormat } from '../support/errors.js';
import { isIndexMissing, pathOf, ShardsError, SinkError, type SinkRequest } from './client.js';
import { flattenSettings, type Mapping, type Properties } from './mappings.js';

/** Of `_meta.rowtide`. docs/formats.md describes it. */
const metadataFormat = 1;

export interface Owner {
  pipeline: string;
  source: string;
}

/** The state folder from which an index is written. */
export interface Writer {
  host: string;
  dir: string;
}

/** What Rowtide last asked of an index. The server does not show that: it hides defaults, and adds its own. */
export interface Asked {
  /** The file's `mappings`, as JSON. Absent until an index that was made without this record has fitted the file. */
  mappings?: string | undefined;
  /** A digest of the value of each of the file's settings, by its name. */
  settings: Record<string, string>;
  /** A digest of all that the index was created from. It goes when a part of that is changed in place. */
  madeFrom?: string | undefined;
}

/** A column that is left out although the file does not say so. */
export interface LeftOutRecord {
  /** Of its embed. Empty at the top of the document. */
  path: string;
  column: string;
  /** The other names that its values have had, or may have had. */
  formerNames: string[];
}

/** What Rowtide keeps in the mapping of each of its indexes. */
export interface IndexMetadata extends Owner {
  format: number;
  /** No version of a later generation has been written to the index. */
  generation: number;
  /** Whether Rowtide made the index, and so chose its mapping. */
  created: boolean;
  /** Set if it took that mapping from an index that its user had made. */
  inherits?: true | undefined;
  /** The version at which a field was last added or indexed anew. Searches may not find it in older documents. */
  mappedAt?: number | undefined;
  asked?: Asked | undefined;
  /** The fingerprint of the definition for which the index was created, if that had a transform. */
  madeFor?: string | undefined;
  /** Set while the index may be closed for new analyzers, with its aliases on a stand-in. */
  isReopening?: true | undefined;
  /** The `fingerprint` of the server whose rows the documents are. */
  server?: string | undefined;
  leftOut?: LeftOutRecord[] | undefined;
  /** Absent on RocketMQ. */
  writer?: Writer | undefined;
}

export interface FoundIndex {
  /** The index itself, where the name that was asked for is an alias. */
  name: string;
  uuid: string;
  aliases: string[];
  properties: Properties;
  /** The rest of the mapping, such as `dynamic`. */
  parameters: Mapping;
  /** All of `_meta` but Rowtide's own metadata. */
  meta: Record<string, unknown>;
  metadata?: IndexMetadata;
  settings: Map<string, string>;
  /** As the server has given them. */
  given: { aliases: Record<string, object>; settings: object };
}

/** Makes one request, in whichever way the caller wants outages handled. */
export type Send = <T>(request: SinkRequest) => Promise<T>;

type IndexAnswer = Record<string, { aliases?: Record<string, object>; mappings?: Mapping; settings?: object }>;

export function metadataOf(
  owner: Owner,
  generation: number,
  created: boolean,
  writer: Writer | undefined,
): IndexMetadata {
  return { format: metadataFormat, pipeline: owner.pipeline, source: owner.source, generation, created, writer };
}

export function isOwnedBy({ metadata }: FoundIndex, { pipeline, source }: Owner): boolean {
  return metadata?.pipeline === pipeline && metadata.source === source;
}

/** Whether Rowtide chose the mapping, apart from what the file names. If not, the index's user has made it. */
export function isGenerated({ metadata }: FoundIndex): boolean {
  return metadata?.created === true && !metadata.inherits;
}

/** Ends the name of the clone that answers searches while its original is closed. */
export const standInSuffix = '-stand-in';

/** An alias that is on a stand-in leads to the original. */
export async function findIndex(send: Send, name: string): Promise<FoundIndex | undefined> {
  const found = await findIndexes(send, pathOf(name));
  const [first] = found;
  if (first && first.name !== name && first.metadata?.isReopening && first.name.endsWith(standInSuffix))
    return (await findIndex(send, first.name.slice(0, -standInSuffix.length))) ?? first;
  if (found.length <= 1) return first;
  throw new RowtideError(
    `${name} is an alias of several indexes (${found.map((index) => index.name).join(', ')}), and Rowtide keeps one.`,
    'Point the alias at one index, or choose another name in the pipeline file.',
  );
}

/** @param path names indexes or aliases, and can hold wildcards */
async function findIndexes(send: Send, path: string): Promise<FoundIndex[]> {
  let answer: IndexAnswer;
  try {
    answer = await send<IndexAnswer>({
      method: 'GET',
      path,
      query: { expand_wildcards: path.includes('*') ? 'all' : undefined },
    });
  } catch (error) {
    if (isIndexMissing(error)) return [];
    throw error;
  }
  return Object.entries(answer).map(([name, { aliases = {}, mappings = {}, settings = {} }]) => {
    const { rowtide: metadata, ...meta } = (mappings._meta ?? {}) as { rowtide?: IndexMetadata };
    if (metadata && metadata.format !== metadataFormat)
      throw unreadableFormat(`The mark of index ${name}`, metadata.format, metadataFormat);
    const flat = flattenSettings(settings);
    if (!flat.has('uuid')) throw serverlessRefusal();
    const { properties = {}, ...parameters } = mappings;
    return {
      name,
      uuid: flat.get('uuid')!,
      aliases: Object.keys(aliases),
      properties,
      parameters,
      meta,
      metadata,
      settings: flat,
      given: { aliases, settings },
    };
  });
}

/** The name in the pipeline file whose write alias this is, if it is one. */
export function indexOfWriteAlias(alias: string): string | undefined {
  return /^(.+)-rowtide(?:-\d+)?$/.exec(alias)?.[1];
}

/** Matches the write aliases of every pipeline. */
const writeAliases = '/*-rowtide,*-rowtide-*';

/** The indexes that any pipeline has written. The list is empty where the account may not see those of others. */
export function findWrittenIndexes(send: Send): Promise<FoundIndex[]> {
  return findIndexes(send, writeAliases).catch((error: unknown) => {
    if (error instanceof SinkError && error.status === 403) return [];
    throw error;
  });
}

/** @param name of an index, or of an alias of one */
export async function readMapping(send: Send, name: string): Promise<Mapping | undefined> {
  return Object.values(await send<IndexAnswer>({ method: 'GET', path: pathOf(name, '_mapping') }))[0]?.mappings;
}

export async function addProperties(send: Send, name: string, properties: Properties): Promise<void> {
  await send({ method: 'PUT', path: pathOf(name, '_mapping'), body: { properties } });
}

/** `name-000001`, `name-000002` and so on. */
export async function findNumbered(send: Send, name: string): Promise<FoundIndex[]> {
  return (await findIndexes(send, `${pathOf(name)}-0*`)).filter((index) =>
    /^\d{6}$/.test(index.name.slice(name.length + 1)),
  );
}

/** Counts what has been written but is not searchable yet, too. */
export async function isEmpty(send: Send, index: string): Promise<boolean> {
  await send({ method: 'POST', path: pathOf(index, '_refresh') });
  const { count, _shards } = await send<{ count: number; _shards: { total: number; successful: number } }>({
    method: 'GET',
    path: pathOf(index, '_count'),
    query: { terminate_after: 1 },
  });
  if (_shards.successful < _shards.total) throw new ShardsError(index);
  return count === 0;
}

export function nextNumbered(name: string, existing: FoundIndex[]): string {
  const numbers = existing.map((index) => Number(index.name.slice(-6)));
  return `${name}-${String(Math.max(0, ...numbers) + 1).padStart(6, '0')}`;
}

/**
 * Does nothing if an index has one of the aliases already. The number comes from the same look as that, so of two
 * processes that both go ahead, however late, the second is refused for the name.
 */
export async function createNumbered(send: Send, name: string, aliases: string[], body: object): Promise<void> {
  const existing = await findNumbered(send, name);
  if (existing.some((index) => index.aliases.some((alias) => aliases.includes(alias)))) return;
  const path = pathOf(nextNumbered(name, existing));
  await send({
    method: 'PUT',
    path,
    body: { ...body, aliases: Object.fromEntries(aliases.map((alias) => [alias, {}])) },
  });
}

function serverlessRefusal(): RowtideError {
  return new RowtideError(
    'The sink is serverless, or hides the UUIDs of its indexes as Elastic Cloud Serverless does. Rowtide could not tell when an index has been replaced.',
    'Use a hosted deployment, or a cluster of your own.',
  );
}

/** Comes before anything is created. A server that does not say what it is shows it with its first index. */
export async function refuseServerless(send: Send): Promise<void> {
  type Root = { version?: { build_flavor?: string } };
  const { version } = await send<Root>({ method: 'GET', path: '/' }).catch((): Root => ({}));
  if (version?.build_flavor === 'serverless') throw serverlessRefusal();
}

/** The field types that take the values of docs/values.md on some servers only. */
export async function findLackingFeatures(send: Send): Promise<Set<string>> {
  const request = { method: 'GET', path: '/_nodes/_local/none', query: { filter_path: 'nodes.*.version' } } as const;
  // An account that may not ask is rare on a server so old.
  type NodesAnswer = { nodes?: Record<string, { version: string }> };
  const { nodes = {} } = await send<NodesAnswer>(request).catch((): NodesAnswer => ({}));
  // Elasticsearch 7, and OpenSearch before 2.4, take no GeoJSON for a point.
  const isOld = Object.values(nodes).some(({ version }) => /^(7|1|2\.[0-3])\./.test(version));
  return new Set(isOld ? ['geo_point', 'similarity'] : []);
}

/** @param settings by their names without `index.`. Null gives a setting its default */
export function changeSettings(send: Send, index: string, settings: Record<string, unknown>): Promise<void> {
  const body = Object.fromEntries(Object.entries(settings).map(([name, value]) => [`index.${name}`, value]));
  return send({ method: 'PUT', path: pathOf(index, '_settings'), body });
}

export function changeAliases(send: Send, actions: object[]): Promise<void> {
  return send({ method: 'POST', path: '/_aliases', body: { actions } });
}

/** Does nothing if the index is gone already. */
export async function deleteIndex(send: Send, name: string): Promise<void> {
  await send({ method: 'DELETE', path: pathOf(name), query: { ignore_unavailable: true } });
}

import type { IndexConfig } from '../config/index-config.js';
import type { BuildNames } from '../runtime/index-records.js';

const defaultGcDeletes = '60s';
const unitsMs: Record<string, number> = { ms: 1, s: 1_000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** What the leader tells indexers about one physical index. */
export interface ChannelMetadata {
  feed: string;
  writeAlias: string;
  ingestPipeline?: string;
  /** Of the module that the leader's file names. An indexer runs only code that its own file names. */
  transformDigest?: string;
}

export function channelMetadataOf(
  { ingestPipeline, transformDigest }: IndexConfig,
  { captureName, writeAlias }: BuildNames,
): ChannelMetadata {
  return { feed: captureName, writeAlias, ingestPipeline, transformDigest };
}

/** For how long an index with these settings remembers the version of a deleted document. */
export function gcDeletesMs(settings: Map<string, string>): number {
  const [, amount = 0, unit = ''] = /^(\d+)([a-z]+)$/.exec(settings.get('gc_deletes') ?? defaultGcDeletes) ?? [];
  return Number(amount) * (unitsMs[unit] ?? 0);
}

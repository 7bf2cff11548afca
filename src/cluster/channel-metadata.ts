import type { IndexConfig } from '../config/index-config.js';
import type { ValueChecks } from '../elasticsearch/cut-values.js';
import type { BuildNames } from '../runtime/index-records.js';

/** What the leader tells indexers about one physical index. */
export interface ChannelMetadata {
  feed: string;
  writeAlias: string;
  ingestPipeline?: string;
  /** Of the module that the leader's file names. An indexer runs only code that its own file names. */
  transformDigest?: string;
  /** Set where a column can give a value that its field would cut. */
  checks?: ValueChecks;
}

export function channelMetadataOf(
  { ingestPipeline, transformDigest }: IndexConfig,
  { captureName, writeAlias }: BuildNames,
  checks: ValueChecks | undefined,
): ChannelMetadata {
  return { feed: captureName, writeAlias, ingestPipeline, transformDigest, checks };
}

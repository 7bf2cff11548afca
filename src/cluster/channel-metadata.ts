import type { IndexConfig } from '../config/index-config.js';
import type { BuildNames } from '../runtime/index-records.js';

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

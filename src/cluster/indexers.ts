import { setTimeout as sleep } from 'node:timers/promises';
import { withCurrentDefinitions, type Config } from '../config/config.js';
import type { Transform } from '../documents/transform.js';
import { BulkWriter } from '../elasticsearch/bulk-writer.js';
import { AddedFields } from '../indexer/added-fields.js';
import { IndexWriter, upkeepIntervalMs } from '../indexer/index-writer.js';
import { Indexer } from '../indexer/indexer.js';
import { Outage, type Wait } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { Consumer } from '../transport/transport.js';
import type { ChannelMetadata } from './channel-metadata.js';
import { RouteConsumer } from './consuming/route-consumer.js';
import { routeOf } from './names.js';
import { SharedDeadLetters } from './state/shared-dead-letters.js';
import type { TermParts } from './term.js';

/**
 * One process's share of the indexing. It needs no source: the leader prepares the indexes, and builds the documents.
 */
export class Indexers {
  private readonly bulk: BulkWriter;
  /** By topic. */
  private readonly applying = new Map<string, { metadata: string; indexer: Indexer; writer: IndexWriter }>();
  /** By digest. Those of the file as it was are kept, for the live index of a reindex. */
  private readonly transforms = new Map<string | undefined, Transform | undefined>();
  private readonly transformOutages = new Map<string, Outage>();

  constructor(private readonly parts: TermParts) {
    this.bulk = new BulkWriter(parts.client);
    this.learn(parts.config);
  }

  get waits(): Wait[] {
    const outages = [...this.applying.values()].map(({ writer }) => writer.outage);
    return [...outages, ...this.transformOutages.values()].flatMap(({ current }) => current ?? []);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { config, namespace, link, store, log } = this.parts;
    const tasks = new TaskGroup(signal);
    for (const { name } of config.indexes) {
      const conflicts = new Map<string, number>();
      const listenerFor = async (topic: string, metadata: unknown): Promise<Consumer['listener'] | undefined> => {
        const onConflict = (version: number): void =>
          void conflicts.set(topic, Math.max(conflicts.get(topic) ?? 0, version));
        return (await this.indexerFor(name, topic, metadata as ChannelMetadata, onConflict))?.consumer.listener;
      };
      const parts = { route: routeOf(namespace, name), store, listenerFor, conflicts };
      tasks.run((own) => new RouteConsumer(link, parts, log.child({ index: name })).run(own));
    }
    tasks.run(async (own) => {
      for (;;) {
        await sleep(upkeepIntervalMs, undefined, { signal: own });
        for (const { writer } of this.applying.values()) await writer.repeatDeletes(own);
      }
    });
    await tasks.ended();
  }

  private async indexerFor(
    index: string,
    topic: string,
    metadata: ChannelMetadata,
    onConflict: (version: number) => void,
  ): Promise<Indexer | undefined> {
    if (!(await this.hasTransform(index, metadata))) return undefined;
    const known = this.applying.get(topic);
    if (known?.metadata === JSON.stringify(metadata)) return known.indexer;

    const log = this.parts.log.child({ index });
    const { feed: captureName, writeAlias, ingestPipeline, transformDigest } = metadata;
    // The leader prepares an index before it sends to it, notices one that is gone, and knows which versions it issued.
    const outage = new Outage(`the index ${index}`, log);
    const target = {
      writeAlias,
      outage,
      options: { ingestPipeline },
      prepare: () => Promise.resolve(),
      invalidate: () => undefined,
    };
    const versions = { issued: () => 0, onForeign: (version: number) => Promise.resolve(onConflict(version)) };
    const writer = new IndexWriter(target, this.bulk, versions);
    const deadLetters = new SharedDeadLetters(this.parts.store, captureName);
    const apply = this.transforms.get(transformDigest);
    const transform = apply && { apply, fields: new AddedFields(this.parts.client, target, log) };
    const indexer = new Indexer({ index, writer, deadLetters, transform, sharesQueues: true, log });
    this.applying.set(topic, { metadata: JSON.stringify(metadata), indexer, writer });
    return indexer;
  }

  private async hasTransform(index: string, { transformDigest }: ChannelMetadata): Promise<boolean> {
    const { config, log } = this.parts;
    const isKnown = (): boolean => transformDigest === undefined || this.transforms.has(transformDigest);
    if (!isKnown()) this.learn(await withCurrentDefinitions(config));
    const outage = this.transformOutages.get(index) ?? new Outage(`the transform of ${index}`, log);
    this.transformOutages.set(index, outage);
    if (isKnown()) outage.end();
    else outage.report("The leader's pipeline file names other code than this one. Give every process the same files.");
    return isKnown();
  }

  private learn({ indexes }: Config): void {
    for (const { transformDigest, transform } of indexes) this.transforms.set(transformDigest, transform);
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import { withCurrentDefinitions, type Config } from '../config/config.js';
import type { Transform } from '../documents/transform.js';
import { BulkWriter } from '../elasticsearch/bulk-writer.js';
import { AddedFields } from '../indexer/added-fields.js';
import { IndexWriter, upkeepIntervalMs } from '../indexer/index-writer.js';
import { Indexer } from '../indexer/indexer.js';
import { Supervisor } from '../runtime/supervisor.js';
import { Outage, type Wait } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import type { Consumer } from '../transport/transport.js';
import type { ChannelMetadata } from './channel-metadata.js';
import { RouteConsumer } from './consuming/route-consumer.js';
import { routeOf } from './names.js';
import { readIndexList } from './state/index-list.js';
import { SharedDeadLetters } from './state/shared-dead-letters.js';
import { sharedLateWrites } from './state/shared-late-writes.js';
import type { TermParts } from './term.js';

const listIntervalMs = 1_000;

/**
 * One process's share of the indexing. It needs no source: the leader prepares the indexes, and builds the documents.
 */
export class Indexers {
  private readonly bulk: BulkWriter;
  /** By index. */
  private readonly consuming = new Map<string, { tasks: TaskGroup; supervisor: Supervisor }>();
  /** By topic. */
  private readonly applying = new Map<
    string,
    { index: string; metadata: string; indexer: Indexer; writer: IndexWriter }
  >();
  /** By digest. Those of the file as it was are kept, for the live index of a reindex. */
  private readonly transforms = new Map<string | undefined, Transform | undefined>();
  private readonly transformOutages = new Map<string, Outage>();

  constructor(private readonly parts: TermParts) {
    this.bulk = new BulkWriter(parts.client);
    this.learn(parts.config);
  }

  get waits(): Wait[] {
    const outages = [...this.applying.values()].map(({ writer }) => writer.outage);
    const holds = [...this.consuming].flatMap(
      ([
        name,
        {
          supervisor: { hold },
        },
      ]) =>
        hold ? { subject: `the indexer of ${name}`, reason: `${hold.problem} ${hold.fix}`, sinceMs: hold.sinceMs } : [],
    );
    return [...[...outages, ...this.transformOutages.values()].flatMap(({ current }) => current ?? []), ...holds];
  }

  /** Consumes the topics of this process's file, and follows the leader as that adds and removes indexes. */
  async run(signal: AbortSignal): Promise<void> {
    const { config, store } = this.parts;
    const tasks = new TaskGroup(signal);
    for (const { name } of config.indexes) this.consume(name, tasks);
    tasks.run(async (own) => {
      for (let listed: string[] = []; ; await sleep(listIntervalMs, undefined, { signal: own })) {
        const names = await readIndexList(store, own);
        for (const name of listed.filter((each) => !names.includes(each))) {
          this.consuming.get(name)?.tasks.stop();
          this.consuming.delete(name);
        }
        for (const name of (listed = names)) if (!this.consuming.has(name)) this.consume(name, tasks);
      }
    });
    await tasks.ended();
  }

  private consume(index: string, all: TaskGroup): void {
    const { namespace, link, store } = this.parts;
    const log = this.parts.log.child({ index });
    const conflicts = new Map<string, { version: number }>();
    const listenerFor = async (topic: string, metadata: unknown): Promise<Consumer['listener'] | undefined> => {
      const onConflict = (version: number): void =>
        void conflicts.set(topic, { version: Math.max(conflicts.get(topic)?.version ?? 0, version) });
      return (await this.indexerFor(index, topic, metadata as ChannelMetadata, onConflict))?.consumer.listener;
    };
    const run = (signal: AbortSignal): Promise<void> => {
      const work = new TaskGroup(signal);
      work.run((own) =>
        new RouteConsumer(link, { route: routeOf(namespace, index), store, listenerFor, conflicts }, log).run(own),
      );
      work.run(async (own) => {
        for (;;) {
          await sleep(upkeepIntervalMs, undefined, { signal: own });
          for (const each of this.applying.values()) if (each.index === index) await each.writer.repeatDeletes(own);
        }
      });
      return work.ended();
    };
    const supervisor = new Supervisor(index, { run, check: () => Promise.resolve(), isFatal: () => false }, log);
    const tasks = new TaskGroup(all.signal);
    this.consuming.set(index, { tasks, supervisor });
    all.run(() => supervisor.run(tasks.signal));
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
    const { feed: captureName, writeAlias, ingestPipeline, transformDigest, checks } = metadata;
    // The leader prepares an index before it sends to it, notices one that is gone, and knows which versions it issued.
    const outage = new Outage(`the index ${index}`, log);
    const target = {
      writeAlias,
      outage,
      options: { ingestPipeline },
      checks,
      prepare: () => Promise.resolve(),
      invalidate: () => undefined,
    };
    const versions = {
      issued: () => 0,
      onForeign: (version: number) => Promise.resolve(onConflict(version)),
      onOutranked: () => onConflict(0),
    };
    const writer = new IndexWriter(target, this.bulk, versions, sharedLateWrites(this.parts.store, captureName));
    const deadLetters = new SharedDeadLetters(this.parts.store, captureName);
    const transform = this.transforms.get(transformDigest);
    const fields = new AddedFields(this.parts.client, target, log);
    const indexer = new Indexer({ index, writer, deadLetters, transform, fields, sharesQueues: true, log });
    this.applying.set(topic, { index, metadata: JSON.stringify(metadata), indexer, writer });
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

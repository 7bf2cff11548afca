import type { Broker, ConsumerGroupDescription, WaitingMessage } from '../broker/index.js';
import type { FeedState } from '../capture/feed.js';
import { readCheckpoint, readSaved } from '../capture/outbox.js';
import { joinsOf } from '../documents/definition.js';
import { DeadLetters } from '../indexer/dead-letters.js';
import { decodeHeader, type RowChangeHeader } from '../mysql/row-change.js';
import { displayName } from '../mysql/table.js';
import type { Wait } from '../support/outage.js';
import type { Config } from './file/config.js';
import { HotKeys, type HotKey } from './hot-keys.js';
import { namesOf, type IndexRecords } from './index-records.js';
import type { Run } from './run.js';

/**
 * How far a time from the source can trail the truth on a healthy link: heartbeats are half a second apart, and most
 * servers give commit times in whole seconds.
 */
const sourceTimeSlackMs = 2_000;

export interface IndexStatus {
  name: string;
  /** The index behind the alias. */
  physical?: string;
  /** Whether this is the new index of a reindex, and not the one that searches use. */
  isReindex: boolean;
  tables: string[];
  embedded: string[];
  topic: string;
  state: 'new' | 'loading' | 'resyncing' | 'following' | 'table-missing';
  /** Of the running load or resync. */
  progress?: { rows: number; estimatedRows: number };
  lagSeconds: number | null;
  /** Changes that are stored and not yet applied. */
  backlog: number;
  /** Documents that are waiting to be read again. */
  rereads: number;
  deadLetters: number;
  /** Since the start. */
  changes: number;
  retries: number;
  /** The keys with the most of the recent changes, from a sample that several calls share. */
  hotKeys: HotKey[];
  /** Where the index differs from its definition in ways that only a reindex mends. */
  conflicts: string[];
  lastVerification?: Verification;
}

export interface Verification {
  finishedAtMs: number;
  rows: number;
  missing: number;
  stale: number;
  extra: number;
  repaired: number;
}

export interface Status {
  pipeline: string;
  /** `host:port/database`, and the sink's nodes. */
  source: string;
  sink: string[];
  state: 'stopped' | 'starting' | 'running';
  position?: { file?: string; offset?: number; gtids?: string };
  /** The age of the oldest commit that an index may lack, loads and resyncs aside. Null before the first event. */
  lagSeconds: number | null;
  waitingFor: Wait[];
  disk: { bytes: number; maxBytes: number };
  indexes: IndexStatus[];
}

export interface StatusSources {
  config: Config;
  broker: Broker;
  records: IndexRecords;
  /** Absent for a stopped pipeline. */
  live?: { run?: Run; waits: Wait[]; verifications: Map<string, Verification> };
}

/** Works out a pipeline's status. It remembers between calls what is costly to find out. */
export class StatusReporter {
  private readonly hotKeys = new HotKeys();
  /** By topic. During an outage, one message stays the oldest, and it may be large. */
  private readonly oldestChanges = new Map<string, RowChangeHeader & { messageId: string }>();
  private pausedSinceMs: number | undefined;

  async report(sources: StatusSources): Promise<Status> {
    const { config, broker, live } = sources;
    const checkpoint = readCheckpoint(broker);
    const { position } = checkpoint;
    const { bytes, maxBytes, waitingProducers } = broker.diskUsage();
    const isPaused = waitingProducers > 0;
    const sinceMs = (this.pausedSinceMs = isPaused ? (this.pausedSinceMs ?? Date.now()) : undefined);
    const reason = 'Capture is paused until changes have been applied.';
    const pause = sinceMs === undefined ? [] : [{ subject: 'room in the disk budget', reason, sinceMs }];

    // What has been read and is waiting for room is in no backlog, so only the stored checkpoint counts then.
    const readThroughMs = (isPaused ? undefined : live?.run?.capture.readThroughMs) ?? checkpoint.readThroughMs;
    const indexes = await Promise.all(this.reportIndexes(sources, readThroughMs));
    const lags = indexes.filter(({ isReindex }) => !isReindex).map(({ lagSeconds }) => lagSeconds ?? 0);
    return {
      pipeline: config.owner.pipeline,
      source: config.owner.source,
      sink: config.sink.nodes,
      state: !live ? 'stopped' : live.run ? 'running' : 'starting',
      position: position && { ...position.mark, gtids: position.gtids },
      lagSeconds: readThroughMs === undefined ? null : Math.max(...lags),
      waitingFor: [...(live?.waits ?? []), ...pause],
      disk: { bytes, maxBytes },
      indexes,
    };
  }

  /** All are read in one turn, so that they show one moment, and wait for the disk once at most. */
  private reportIndexes(sources: StatusSources, readThroughMs: number | undefined): Promise<IndexStatus>[] {
    const { config, broker, records, live } = sources;
    const now = Date.now();
    const lanes = new Map(live?.run?.lanes.map((lane) => [lane.names.feed, lane]));
    const savedFeeds = live?.run ? undefined : readSaved<FeedState>(broker, 'feed');
    const groups = new Set(broker.listConsumerGroups());
    const describe = (group: string): ConsumerGroupDescription | undefined =>
      groups.has(group) ? broker.describeConsumerGroup(group) : undefined;

    const builds = config.indexes.flatMap((index) => {
      const { live: current, next } = records.get(index.name) ?? {};
      const numbers = [current?.number ?? 0, ...(next ? [next.number] : [])];
      return numbers.map((number, at) => ({ index, isReindex: at > 0, names: namesOf(index.name, number) }));
    });
    const topics = builds.filter(({ names }) => groups.has(names.consumerGroup)).map(({ names }) => names.topic);
    this.hotKeys.refresh(broker, topics, { isUrgent: !live });

    return builds.map(async ({ index: { name, document }, isReindex, names }) => {
      const lane = lanes.get(names.feed);
      const feed = lane?.feed.state ?? savedFeeds?.get(names.feed);
      const [rows, rereads] = [describe(names.consumerGroup), describe(names.rereadTopic)];
      const known: Omit<IndexStatus, 'lagSeconds'> = {
        name,
        physical: lane?.target.found?.name,
        isReindex,
        tables: document.tables.map(displayName),
        embedded: [...new Set(joinsOf(document).map(({ table }) => displayName(table)))],
        topic: names.topic,
        state: stateOf(feed, lane?.feed.views.size === 0),
        progress: feed?.pass && { rows: feed.pass.rows, estimatedRows: feed.pass.estimatedRows },
        backlog: rows?.backlog ?? 0,
        rereads: rereads?.backlog ?? 0,
        deadLetters: (lane?.deadLetters ?? new DeadLetters(broker, names.feed)).count,
        changes: lane?.indexer.counts.changes ?? 0,
        retries: lane?.indexer.counts.retries ?? 0,
        hotKeys: this.hotKeys.of(names.topic),
        conflicts: lane?.target.conflicts ?? [],
        lastVerification: isReindex ? undefined : live?.verifications.get(name),
      };
      if (readThroughMs === undefined) return { ...known, lagSeconds: null };

      const committedAt = rows?.oldestWaiting && (await this.commitTimeOf(rows.oldestWaiting, sources));
      const bySource = [readThroughMs, committedAt].map((time = now) => now - time);
      // These times are exact, and hold even where the source's clock is ahead.
      const byBroker = [rows, rereads].map((group) => now - (group?.oldestWaiting?.storedAt ?? now));
      const lagMs = Math.max(0, ...byBroker, ...bySource.filter((ageMs) => ageMs > sourceTimeSlackMs));
      return { ...known, lagSeconds: lagMs / 1000 };
    });
  }

  /** By this machine's clock. */
  private async commitTimeOf(
    { topic, messageId }: WaitingMessage,
    { broker, live }: StatusSources,
  ): Promise<number | undefined> {
    let header = this.oldestChanges.get(topic);
    if (header?.messageId !== messageId) {
      const message = await broker.findMessage(messageId);
      if (!message) return undefined;
      header = { ...decodeHeader(message.body), messageId };
      this.oldestChanges.set(topic, header);
    }
    // The time of a query was taken here, and that of a commit on the source.
    return header.committedAt - (header.op === 'read' ? 0 : (live?.run?.capture.clockAheadMs ?? 0));
  }
}

function stateOf(feed: FeedState | undefined, lacksTable: boolean): IndexStatus['state'] {
  if (!feed) return 'new';
  if (feed.syncedAt < feed.wantedAt) return feed.syncedAt === 0 ? 'loading' : 'resyncing';
  return lacksTable ? 'table-missing' : 'following';
}

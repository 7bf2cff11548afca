import type { Broker, HotGroup } from '../broker/index.js';
import type { FeedState } from '../capture/feed.js';
import { readCheckpoint, readSaved } from '../capture/outbox.js';
import { joinsOf } from '../documents/definition.js';
import { DeadLetters } from '../indexer/dead-letters.js';
import { decodeHeader } from '../mysql/row-change.js';
import { displayName } from '../mysql/table.js';
import type { Wait } from '../support/outage.js';
import type { Config } from './file/config.js';
import { namesOf, type IndexRecords } from './index-records.js';
import type { Run } from './run.js';

/** Heartbeats are half a second apart, and MariaDB gives commit times in whole seconds. */
const lagResolutionMs = 1_000;
const hotKeysShown = 3;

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
  hotKeys: HotGroup[];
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
  /** How old the oldest commit may be that an index lacks. Null before the first event. */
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

export async function statusOf({ config, broker, records, live }: StatusSources): Promise<Status> {
  const { run } = live ?? {};
  const { position, readThroughMs: savedThroughMs } = readCheckpoint(broker);
  const readThroughMs = run?.capture.readThroughMs ?? savedThroughMs;
  const savedFeeds = run ? undefined : readSaved<FeedState>(broker, 'feed');
  const groups = new Set(broker.listConsumerGroups());

  const indexes: IndexStatus[] = [];
  for (const { name, document } of config.indexes) {
    const record = records.get(name);
    for (const build of [record?.live, ...(record?.next ? [record.next] : [])]) {
      const names = namesOf(name, build?.number ?? 0);
      const lane = run?.lanes.find((each) => each.names.feed === names.feed);
      const feed = lane?.feed.state ?? savedFeeds?.get(names.feed);
      const [rows, rereads] = [names.consumerGroup, names.rereadTopic].map((group) =>
        groups.has(group) ? broker.describeConsumerGroup(group) : undefined,
      );
      const oldest = rows?.oldestWaiting && (await broker.findMessage(rows.oldestWaiting.messageId));
      const times = [readThroughMs, oldest && decodeHeader(oldest.body).committedAt, rereads?.oldestWaiting?.storedAt];
      indexes.push({
        name,
        physical: lane?.target.found?.name,
        isReindex: build !== undefined && build === record?.next,
        tables: document.tables.map(displayName),
        embedded: [...new Set(joinsOf(document).map(({ table }) => displayName(table)))],
        topic: names.topic,
        state: stateOf(feed, lane?.feed.views.size === 0),
        progress: feed?.pass && { rows: feed.pass.rows, estimatedRows: feed.pass.estimatedRows },
        lagSeconds:
          readThroughMs === undefined ? null : lagSince(Math.min(...times.filter((time) => time !== undefined))),
        backlog: rows?.backlog ?? 0,
        rereads: rereads?.backlog ?? 0,
        deadLetters: (lane?.deadLetters ?? new DeadLetters(broker, names.feed)).count,
        changes: lane?.indexer.counts.changes ?? 0,
        retries: lane?.indexer.counts.retries ?? 0,
        hotKeys: rows ? broker.hotGroups(names.topic, { limit: hotKeysShown }) : [],
        conflicts: lane?.target.conflicts ?? [],
        lastVerification: build === record?.live ? live?.verifications.get(name) : undefined,
      });
    }
  }

  const { bytes, maxBytes, waitingProducers } = broker.diskUsage();
  const lags = indexes.filter(({ isReindex }) => !isReindex).map(({ lagSeconds }) => lagSeconds ?? 0);
  const room = {
    subject: 'room in the disk budget',
    reason: 'Capture is paused until changes have been applied.',
    sinceMs: Date.now(),
  };
  return {
    pipeline: config.owner.pipeline,
    source: config.owner.source,
    sink: config.sink.nodes,
    state: !live ? 'stopped' : run ? 'running' : 'starting',
    position: position && { ...position.mark, gtids: position.gtids },
    lagSeconds: readThroughMs === undefined ? null : Math.max(...lags),
    waitingFor: [...(live?.waits ?? []), ...(waitingProducers > 0 ? [room] : [])],
    disk: { bytes, maxBytes },
    indexes,
  };
}

function stateOf(feed: FeedState | undefined, lacksTable: boolean): IndexStatus['state'] {
  if (!feed) return 'new';
  if (feed.syncedAt < feed.wantedAt) return feed.syncedAt === 0 ? 'loading' : 'resyncing';
  return lacksTable ? 'table-missing' : 'following';
}

function lagSince(timeMs: number): number {
  const lagMs = Date.now() - timeMs;
  return lagMs < lagResolutionMs ? 0 : Math.round(lagMs / 100) / 10;
}

import { createHash } from 'node:crypto';
import type { Sender } from '../broker/record-batches.js';
import type { StoredDefinition } from '../config/fingerprint.js';
import type { ColumnHistory } from '../documents/column-history.js';
import type { ShardHistories } from '../elasticsearch/index-identity.js';
import type { Claimed } from '../elasticsearch/ownership.js';
import { unreadableFormat } from '../support/errors.js';
import { noMessages, type Channel, type Transport } from '../transport/transport.js';
import { openColumnHistory } from './stored-columns.js';

/** docs/formats.md describes it. */
const format = 2;
const prefix = 'index/';

/** One physical index of a name in the pipeline file. */
export interface Build extends StoredDefinition {
  /** Counts the reindexes. Topics and the write alias are named after it. */
  number: number;
  uuid?: string;
  histories?: ShardHistories;
  claimed?: Claimed;
}

export interface IndexRecord {
  live: Build;
  /** What a reindex is building. */
  next?: Build & { dropsOld: boolean };
}

export interface BuildNames {
  captureName: string;
  topic: string;
  consumerGroup: string;
  writeAlias: string;
}

export const channelPatterns = { topic: /^rows\|/, consumerGroup: /^indexer\|/ };

export function namesOf(index: string, number: number): BuildNames {
  // The broker's names are short and ASCII, and those of indexes need not be.
  const escaped = index.replace(/[^\w-]/gu, (found) => `%${Buffer.from(found).toString('hex')}`);
  const base =
    escaped.length <= 100 ? escaped : `${escaped.slice(0, 60)}%${createHash('sha1').update(index).digest('hex')}`;
  const build = number === 0 ? base : `${base}|${number}`;
  return {
    captureName: number === 0 ? index : `${index}#${number}`,
    topic: `rows|${build}`,
    consumerGroup: `indexer|${build}`,
    writeAlias: number === 0 ? `${index}-rowtide` : `${index}-rowtide-${number}`,
  };
}

export function channelOf(
  { routeOf }: { routeOf: (index: string, topic: string) => string },
  index: string,
  number: number,
): Channel {
  const { topic, consumerGroup } = namesOf(index, number);
  return { topic, consumerGroup, route: routeOf(index, topic) };
}

/** Format 1 had the source's address in place of `claimed`. */
function convertFormat1(build: Build & { source?: string }): void {
  if (build.uuid) build.claimed = { uuid: build.uuid, source: build.source };
  delete build.source;
}

/** What the state knows of each index, by its name in the pipeline file. */
export class IndexRecords {
  readonly columns: ColumnHistory;
  private readonly records = new Map<string, IndexRecord>();
  private readonly sender: Sender;

  constructor(transport: Transport) {
    this.sender = transport.sender();
    this.columns = openColumnHistory(transport);
    for (const [key, stored] of transport.listState(prefix)) {
      const { format: found, ...record } = JSON.parse(stored) as IndexRecord & { format: number };
      if (found === 1) for (const build of [record.live, record.next]) if (build) convertFormat1(build);
      if (found !== format && found !== 1)
        throw unreadableFormat("The state folder's record of an index", found, format);
      this.records.set(key.slice(prefix.length), record);
    }
  }

  get names(): string[] {
    return [...this.records.keys()];
  }

  get(index: string): IndexRecord | undefined {
    return this.records.get(index);
  }

  /** Resolves once on disk. */
  async set(index: string, record: IndexRecord | undefined): Promise<void> {
    if (record) this.records.set(index, record);
    else this.records.delete(index);
    await this.sender.send(noMessages, { [prefix + index]: record ? JSON.stringify({ format, ...record }) : null });
  }
}

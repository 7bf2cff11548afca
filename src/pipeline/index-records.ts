import { createHash } from 'node:crypto';
import type { Broker, Producer } from '../broker/index.js';
import { unreadableFormat } from '../support/errors.js';
import type { IndexSection } from './file/schema.js';

/** docs/formats.md describes it. */
const format = 1;
const prefix = 'index/';

/** One physical index of a name in the pipeline file. */
export interface Build {
  /** Counts the reindexes. Topics and the write alias are named after it. */
  number: number;
  uuid?: string;
  /** The source, as the index's owner names it. */
  source: string;
  fingerprint: string;
  section: IndexSection;
}

export interface IndexRecord {
  live: Build;
  /** What a reindex is building. */
  next?: Build & { dropsOld: boolean };
}

export interface BuildNames {
  feed: string;
  topic: string;
  consumerGroup: string;
  rereadTopic: string;
  writeAlias: string;
}

export const topicPattern = /^(rows|rereads)\|/;
export const consumerGroupPattern = /^(indexer|rereads)\|/;

export function namesOf(index: string, number: number): BuildNames {
  // The broker's names are short and ASCII, and those of indexes need not be.
  const escaped = index.replace(/[^\w-]/gu, (found) => `%${Buffer.from(found).toString('hex')}`);
  const base =
    escaped.length <= 100 ? escaped : `${escaped.slice(0, 60)}%${createHash('sha1').update(index).digest('hex')}`;
  const build = number === 0 ? base : `${base}|${number}`;
  return {
    feed: number === 0 ? index : `${index}#${number}`,
    topic: `rows|${build}`,
    consumerGroup: `indexer|${build}`,
    rereadTopic: `rereads|${build}`,
    writeAlias: number === 0 ? `${index}-rowtide` : `${index}-rowtide-${number}`,
  };
}

/** What the state folder knows of each index, by its name in the pipeline file. */
export class IndexRecords {
  private readonly records = new Map<string, IndexRecord>();
  private readonly producer: Producer;

  constructor(broker: Broker) {
    this.producer = broker.producer();
    for (const [key, stored] of broker.listState(prefix)) {
      const { format: found, ...record } = JSON.parse(stored) as IndexRecord & { format: number };
      if (found !== format) {
        throw unreadableFormat("The state folder's record of an index", found, format);
      }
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
    await this.producer.sendBatch([], {
      state: { [prefix + index]: record ? JSON.stringify({ format, ...record }) : null },
    });
  }
}

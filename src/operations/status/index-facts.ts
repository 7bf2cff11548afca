import type { SearchClient } from '../../elasticsearch/client.js';
import { countDocuments } from '../../elasticsearch/counts.js';
import { findIndex, type IndexMetadata, type Send } from '../../elasticsearch/indexes.js';
import { Semaphore } from '../../support/condition.js';
import { TaskGroup } from '../../support/task-group.js';

/** A status is most wanted when the sink is unavailable. */
const timeoutMs = 2_000;
/** The dashboard asks every second, and a search keeps an idle index refreshing. */
const lifetimeMs = 5_000;
const maxConcurrentLookups = 8;

export interface IndexFacts {
  physical?: string;
  documents?: number;
  metadata?: IndexMetadata;
}

/** What only the sink can say of some indexes. It gets one try, and what it does not say stays unknown. */
export class SinkFacts {
  private last?: { key: string; atMs: number; facts: Promise<IndexFacts[]> };

  constructor(private readonly client: SearchClient) {}

  /** @param indexes each by a name that leads to it, with the physical index if a running pipeline knows that */
  of(indexes: { alias: string; physical?: string }[], looksUp: boolean): Promise<IndexFacts[]> {
    const [key, atMs] = [JSON.stringify(indexes), performance.now()];
    if (this.last?.key !== key || atMs - this.last.atMs > lifetimeMs) {
      this.last = { key, atMs, facts: this.client.outage.current ? Promise.resolve([]) : this.ask(indexes, looksUp) };
    }
    return this.last.facts;
  }

  /** For when the counts are known to have changed, and someone is about to look. */
  forget(): void {
    this.last = undefined;
  }

  private async ask(indexes: { alias: string; physical?: string }[], looksUp: boolean): Promise<IndexFacts[]> {
    const timeout = new TaskGroup(AbortSignal.timeout(timeoutMs));
    const { signal } = timeout;
    const send: Send = (request) => this.client.send(request, signal);
    const semaphore = new Semaphore(maxConcurrentLookups);
    const lookUp = async ({ alias, physical }: (typeof indexes)[number]): Promise<IndexFacts> => {
      const found = looksUp
        ? await semaphore.use(() => findIndex(send, alias), signal).catch(() => undefined)
        : undefined;
      return { physical: physical ?? found?.name, metadata: found?.metadata };
    };
    const facts = await Promise.all(indexes.map(lookUp));
    const existing = facts.filter(({ physical }) => physical !== undefined);
    const counts = await countDocuments(
      send,
      existing.map(({ physical = '' }) => physical),
    ).catch(() => []);
    existing.forEach((each, at) => (each.documents = counts[at]));
    timeout.stop();
    return facts;
  }
}

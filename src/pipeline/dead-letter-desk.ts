import { DeadLetters, type DeadLetter } from '../indexer/dead-letters.js';
import { indexNamed } from './file/config.js';
import { namesOf } from './index-records.js';
import type { RunContext } from './run.js';
import type { Runner } from './runner.js';

const defaultLimit = 1_000;

/** With neither, all of them. */
export interface DeadLetterFilter {
  index?: string;
  id?: string;
}

/** Lists and settles the documents that a pipeline's indexes have rejected. */
export class DeadLetterDesk {
  constructor(
    private readonly context: RunContext,
    private readonly runner: Runner,
  ) {}

  list({ limit = defaultLimit, ...filter }: DeadLetterFilter & { limit?: number } = {}): {
    total: number;
    deadLetters: DeadLetter[];
  } {
    const deadLetters: DeadLetter[] = [];
    let total = 0;
    for (const store of this.stores(filter)) {
      for (const letter of store.list()) {
        if (filter.id === undefined && deadLetters.length >= limit) break;
        if (matches(letter, filter) && deadLetters.length < limit) deadLetters.push(letter);
        if (letter.id === filter.id) total++;
      }
      if (filter.id === undefined) total += store.count;
    }
    return { total, deadLetters };
  }

  /** Reads their rows as they are now, and resolves when the outcome is known. */
  retry({ signal, ...filter }: DeadLetterFilter & { signal?: AbortSignal } = {}): Promise<{
    retried: number;
    remaining: number;
  }> {
    const retried = this.list({ ...filter, limit: 0 }).total;
    if (retried === 0) return Promise.resolve({ retried, remaining: 0 });
    return this.runner.withRun(async (run, ofRun) => {
      const lanes = run.lanes.filter(({ config }) => config.name === (filter.index ?? config.name));
      // A reread is dropped while its table's definition is in doubt, as it is at the start.
      await run.searchable(lanes, ofRun);
      for (const { feed, deadLetters } of lanes) {
        for (const letter of deadLetters.list()) {
          if (matches(letter, filter))
            run.capture.reread(feed, { database: letter.database, name: letter.table }, letter);
        }
      }
      await run.searchable(lanes, ofRun);
      return { retried, remaining: this.list({ ...filter, limit: 0 }).total };
    }, signal);
  }

  /** Forgets them. Their documents stay as the index has them. */
  async drop(filter: DeadLetterFilter = {}): Promise<{ dropped: number }> {
    let dropped = 0;
    for (const store of this.stores(filter)) dropped += await store.clear((letter) => matches(letter, filter));
    return { dropped };
  }

  private stores({ index }: DeadLetterFilter): DeadLetters[] {
    const { config, records, broker } = this.context;
    return (index === undefined ? config.indexes : [indexNamed(config, index)]).flatMap(({ name }) => {
      const { live, next } = records.get(name) ?? {};
      return [live, next].flatMap((build) => {
        if (!build) return [];
        const { feed } = namesOf(name, build.number);
        return (
          this.runner.run?.lanes.find(({ names }) => names.feed === feed)?.deadLetters ?? new DeadLetters(broker, feed)
        );
      });
    });
  }
}

function matches(letter: DeadLetter, { id }: DeadLetterFilter): boolean {
  return id === undefined || letter.id === id;
}

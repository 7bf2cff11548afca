import { indexNamed } from '../config/config.js';
import { canBeReread, clearLetters, type DeadLetter, type DeadLetters } from '../indexer/dead-letters.js';
import { LocalDeadLetters } from '../indexer/local-dead-letters.js';
import type { RunContext } from '../runtime/context.js';
import { namesOf } from '../runtime/index-records.js';
import type { IndexRuntime } from '../runtime/index-runtime.js';
import type { Run } from '../runtime/run.js';
import { Semaphore } from '../support/condition.js';
import { withEither } from '../support/task-group.js';

const defaultLimit = 1_000;
const retryPatienceMs = 10_000;

/** With neither, all of them. */
export interface DeadLetterFilter {
  index?: string;
  id?: string;
}

type Query = DeadLetterFilter & { limit?: number };

export interface DeadLetterList {
  total: number;
  deadLetters: DeadLetter[];
}

/** Lists and settles the documents that a pipeline's indexes have rejected. */
export class DeadLetterService {
  /** Two drops at once would each count the same letters. */
  private readonly dropping = new Semaphore(1);

  constructor(
    private readonly context: RunContext,
    private readonly withRun: <T>(
      task: (run: Run, signal: AbortSignal) => Promise<T>,
      signal: AbortSignal,
    ) => Promise<T>,
  ) {}

  async read(query: Query, signal: AbortSignal): Promise<DeadLetterList> {
    const found: DeadLetterList = { total: 0, deadLetters: [] };
    for (const store of this.stores(query)) {
      if (query.id === undefined) found.total += await store.count(signal);
      for await (const letter of store.list(signal)) if (!gather(found, letter, query)) break;
    }
    return found;
  }

  /** `read`, where the dead letters are in the state folder. */
  list(query: Query): DeadLetterList {
    const found: DeadLetterList = { total: 0, deadLetters: [] };
    for (const store of this.stores(query).filter((each) => each instanceof LocalDeadLetters)) {
      if (query.id === undefined) found.total += store.lastCount;
      for (const letter of store.listNow()) if (!gather(found, letter, query)) break;
    }
    return found;
  }

  async retry(filter: DeadLetterFilter, signal: AbortSignal): Promise<{ retried: number; remaining: number }> {
    const count = async (): Promise<number> => (await this.read({ ...filter, limit: 0 }, signal)).total;
    const retried = await count();
    if (retried === 0) return { retried, remaining: 0 };
    return this.withRun(async (run, ofRun) => {
      const retry = async (runtime: IndexRuntime, own: AbortSignal): Promise<void> => {
        runtime.brake.hurry();
        await runtime.repairs.permitRetries(own);
        for await (const letter of runtime.deadLetters.list(own)) {
          if (matches(letter, filter) && canBeReread(letter))
            run.capture.reread(runtime.indexCapture, { database: letter.database, name: letter.table }, letter);
        }
        await run.searchable(runtime, own);
      };
      for (const runtime of run.runtimes.filter(({ config }) => config.name === (filter.index ?? config.name))) {
        if ((await runtime.deadLetters.count(ofRun)) === 0) continue;
        await withEither(runtime.signal, ofRun, (either) => retry(runtime, either)).catch(async (error: unknown) => {
          if (!runtime.signal.aborted) throw error;
          await run.withIndex(runtime.config.name, retry, ofRun);
        });
      }
      return { retried, remaining: await count() };
    }, signal);
  }

  drop(filter: DeadLetterFilter, signal: AbortSignal): Promise<{ dropped: number }> {
    return this.dropping.use(async () => {
      let dropped = 0;
      for (const store of this.stores(filter)) {
        // A retry that is waiting out an outage must not keep the operator waiting too.
        const release = await store.retrying.take(AbortSignal.timeout(retryPatienceMs)).catch(() => undefined);
        dropped += await clearLetters(store, (letter) => matches(letter, filter), signal).finally(release);
      }
      return { dropped };
    }, signal);
  }

  private stores({ index }: DeadLetterFilter): DeadLetters[] {
    const { config, records, lettersOf } = this.context;
    return (index === undefined ? config.indexes : [indexNamed(config, index)]).flatMap(({ name }) => {
      const { live, next } = records.get(name) ?? {};
      return [live, next].flatMap((build) => (build ? lettersOf(namesOf(name, build.number).captureName) : []));
    });
  }
}

function matches(letter: DeadLetter, { id }: DeadLetterFilter): boolean {
  return id === undefined || letter.id === id;
}

/** @returns whether a further letter could add anything */
function gather(found: DeadLetterList, letter: DeadLetter, { limit = defaultLimit, id }: Query): boolean {
  if (matches(letter, { id }) && found.deadLetters.length < limit) found.deadLetters.push(letter);
  if (letter.id === id) found.total++;
  return id !== undefined || found.deadLetters.length < limit;
}

/**
 * Guarantees that an index which does not fit its definition is reindexed, and that one reindex never leads to another.
 *
 * Nothing is stored for this but the reindex itself: `prepare` finds the conflicts again after every start. Capture's
 * view of the tables can lag, or lack a shard for a moment, so each decision is made on a fresh reading of them. The new
 * index is created from that reading, and an index has no conflict with the request that it was created from.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { abortable } from '../broker/deferred.js';
import { Semaphore } from '../support/condition.js';
import { adviceOn, RowtideError } from '../support/errors.js';
import type { IndexRuntime } from './index-runtime.js';
import { isAutomatic, readViews } from './reindex-steps.js';
import { OutdatedError, ReindexEndedError, type Outcome, type Reindexer } from './reindexer.js';
import type { Run } from './run.js';
import { HeldError } from './supervisor.js';

const lookIntervalMs = 250;
const retryDelayMs = 30_000;

/** What is known of the reindex of one live runtime. A reload that changes the index, or a start, begins afresh. */
interface Attempts {
  deciding: Semaphore;
  /** By the monotonic clock. */
  notBeforeMs: number;
  lastProblem?: string;
}

export class AutoReindex {
  private readonly attempts = new WeakMap<IndexRuntime, Attempts>();

  constructor(
    private readonly run: Run,
    private readonly reindexer: Reindexer,
  ) {}

  async watch(signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(lookIntervalMs, undefined, { signal });
      for (const live of this.run.runtimes.filter((each) => each.isLive && this.needsDecision(each))) {
        const attempts = this.attemptsOf(live);
        if (performance.now() < attempts.notBeforeMs || live.supervisor.hold) continue;
        attempts.notBeforeMs = Infinity;
        this.run.tasks.run(() => this.decideAlone(live, attempts));
      }
    }
  }

  /** Resolves when the index fits, and rejects once its runtime is replaced. @throws HeldError if the reindex fails */
  async untilFitting(live: IndexRuntime, signal: AbortSignal): Promise<void> {
    while (live.target.conflicts.length > 0 || this.automaticNextOf(live)) {
      try {
        const { outcome } = await this.decide(live, signal);
        if (outcome) await abortable(outcome, signal);
      } catch (error) {
        signal.throwIfAborted();
        if (error instanceof OutdatedError || error instanceof ReindexEndedError) continue;
        const { problem, fix } = adviceOn(error);
        const unfit = `Index ${live.config.name} does not fit its definition: ${live.target.conflicts.join('; ')}.`;
        throw new HeldError(`${unfit} ${problem}`, fix);
      }
      signal.throwIfAborted();
    }
  }

  private needsDecision(live: IndexRuntime): boolean {
    const { name } = live.config;
    if (!live.target.hasBeenReady || this.reindexer.isDeclined(live)) return false;
    const [next, isUnfit] = [this.automaticNextOf(live), live.target.conflicts.length > 0];
    if (!next) return isUnfit && !this.run.runtimeOf(name, false);
    return !isUnfit || next.target.conflicts.length > 0 || !this.reindexer.isFinishing(name);
  }

  private async decideAlone(live: IndexRuntime, attempts: Attempts): Promise<void> {
    try {
      await this.decide(live, live.signal);
      attempts.notBeforeMs = 0;
    } catch (error) {
      attempts.notBeforeMs = performance.now() + retryDelayMs;
      const { problem, fix } = adviceOn(error);
      if (!live.signal.aborted && !(error instanceof ReindexEndedError) && problem !== attempts.lastProblem)
        live.log.error({ reason: problem, fix }, 'The index cannot be reindexed');
      attempts.lastProblem = problem;
    }
  }

  /** Starts a reindex, starts it over, gives it up, or has it try its switch again. */
  private decide(live: IndexRuntime, signal: AbortSignal): Promise<Partial<Outcome>> {
    const { run, reindexer } = this;
    const { name } = live.config;
    return this.attemptsOf(live).deciding.use(async () => {
      if (reindexer.isDeclined(live)) {
        throw new RowtideError(
          'Its reindex was cancelled.',
          `Undo the change, or run: rowtide reindex FILE ${name}. The next start reindexes it too.`,
        );
      }
      const next = run.runtimeOf(name, false);
      const isUnderWay = next && live.target.conflicts.length > 0 && next.target.conflicts.length === 0;
      if (next && (isUnderWay || !isAutomatic(next.build))) return reindexer.resume(next);

      const views = await readViews(run.context, live.config, signal);
      const fits = async ({ target }: IndexRuntime): Promise<boolean> => {
        target.expect(views);
        await target.prepare(0, signal);
        return target.conflicts.length === 0;
      };
      if (await fits(live)) return next ? reindexer.cancel(name, signal, next).then(() => ({})) : {};
      if (next && (await fits(next)) && !next.signal.aborted) return reindexer.resume(next);
      return reindexer.replace(live, next, views, signal);
    }, signal);
  }

  private automaticNextOf({ config }: IndexRuntime): IndexRuntime | undefined {
    const next = this.run.runtimeOf(config.name, false);
    return next && isAutomatic(next.build) ? next : undefined;
  }

  private attemptsOf(live: IndexRuntime): Attempts {
    const attempts = this.attempts.get(live) ?? { deciding: new Semaphore(1), notBeforeMs: 0 };
    this.attempts.set(live, attempts);
    return attempts;
  }
}

/**
 * Guarantees that searches move from a whole index to a whole index, and never see a document go back.
 *
 * The new index is filled beside the live one, with a runtime of its own. When it has caught up, the old one stops, the
 * new one catches up once more, and the alias moves in one request. Each step is recorded, so a restart goes on. No
 * other index takes part, and whatever fails before the alias has moved leaves the live index running.
 */
import { abortable, deferred } from '../broker/deferred.js';
import { withIndex } from '../config/config.js';
import type { IndexConfig } from '../config/index-config.js';
import type { TableView } from '../documents/table-view.js';
import { SinkError } from '../elasticsearch/client.js';
import type { Send } from '../elasticsearch/indexes.js';
import { replaceBehindAlias } from '../elasticsearch/succession.js';
import { clearLetters } from '../indexer/dead-letters.js';
import { Condition, Semaphore } from '../support/condition.js';
import { adviceOn, RowtideError } from '../support/errors.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import type { IndexRuntime } from './index-runtime.js';
import {
  createBuild,
  createIndex,
  discardBuild,
  isAutomatic,
  lookUp,
  missingTable,
  type NextBuild,
  type ReindexResult,
} from './reindex-steps.js';
import type { Run } from './run.js';
import { HeldError } from './supervisor.js';

const heldRetryDelayMs = 5_000;
const failedRetryDelayMs = 30_000;

/** The reindex was cancelled, or a reload has changed or removed its index. */
export class ReindexEndedError extends RowtideError {}

/** The file or a table has changed again, and the new index of an automatic reindex does not fit either. */
export class OutdatedError extends HeldError {}

/** In an object, so that it can be handed on without being waited for. */
export interface Outcome {
  outcome: Promise<ReindexResult>;
}

/** All that is going on for the reindex of one name. Cancelling it ends all of that. */
class Job {
  readonly creating = new Semaphore(1);
  /** The definition for which a new index is being created. */
  wanted?: { index: IndexConfig; isAutomatic: boolean };
  /** Watches the new index, and swaps it in. */
  finishing?: { next: IndexRuntime; tasks: TaskGroup };
  outcome = deferred<ReindexResult>();
  /** Whether the outcome is that of a reindex which is over. */
  isDone = false;
  /** Whether someone has begun to wait since the latest try failed, so that the next is due at once. */
  isAwaited = false;
  readonly awaited = new Condition();

  constructor(readonly tasks: TaskGroup) {}

  nextOutcome(): Promise<ReindexResult> {
    this.isAwaited = true;
    this.awaited.notify();
    return this.outcome.promise;
  }

  /** Tells those who are waiting. Later callers wait for the next try. */
  reject(error: unknown): void {
    this.outcome.reject(error);
    this.outcome = deferred();
  }
}

export class Reindexer {
  private readonly jobs = new Map<string, Job>();
  /** The conflicts that a live index had when its reindex was cancelled. */
  private readonly declined = new WeakMap<IndexRuntime, string>();

  /** Takes up the reindexes that the run has started with. */
  constructor(private readonly run: Run) {
    for (const next of run.runtimes.filter(({ isLive }) => !isLive)) this.watch(this.jobOf(next.config.name), next);
  }

  /** Resolves once searches use the new index. Once that has been created, it goes on although the signal aborts. */
  reindex(index: IndexConfig, dropsOld: boolean, signal: AbortSignal): Promise<ReindexResult> {
    const job = this.jobOf(index.name);
    return withEither(job.tasks.signal, signal, async (either) => {
      const { outcome } = await job.creating.use(() => {
        const next = this.run.runtimeOf(index.name, false);
        const isAsItIs =
          next?.config === index && this.run.context.records.get(index.name)?.next?.dropsOld === dropsOld;
        if (isAsItIs) return Promise.resolve(this.resume(next));
        job.wanted = { index, isAutomatic: false };
        return createBuild(this.run.context, index, either)
          .then((build) => this.begin(job, index, Object.assign(build, { isAutomatic: undefined }), dropsOld, either))
          .finally(() => (job.wanted = undefined));
      }, either);
      return abortable(outcome, either);
    });
  }

  /**
   * Begins an automatic reindex, unless another has begun meanwhile. It drops only an index that Rowtide created.
   * @param outdated the new index of the automatic reindex that this one takes the place of
   */
  replace(
    live: IndexRuntime,
    outdated: IndexRuntime | undefined,
    views: TableView[],
    signal: AbortSignal,
  ): Promise<Outcome> {
    const { run } = this;
    const { config: index, target } = live;
    const job = this.jobOf(index.name);
    const create = async (either: AbortSignal): Promise<Outcome> => {
      const next = run.runtimeOf(index.name, false);
      if (next && (next !== outdated || !isAutomatic(next.build))) return this.resume(next);
      job.wanted = { index, isAutomatic: true };
      try {
        const build = await createIndex(run.context, index, views, true, either);
        const dropsOld = target.found?.metadata?.created === true;
        const begun = await this.begin(job, index, { ...build, isAutomatic: true }, dropsOld, either);
        live.log.info({ conflicts: target.conflicts }, 'A reindex has begun by itself');
        return begun;
      } finally {
        job.wanted = undefined;
      }
    };
    return withEither(job.tasks.signal, signal, (either) => job.creating.use(() => create(either), either));
  }

  /** Has a reindex go on, or try its switch again. */
  resume(next: IndexRuntime): Outcome {
    const job = this.jobOf(next.config.name);
    this.watch(job, next);
    return { outcome: job.nextOutcome() };
  }

  isFinishing(name: string): boolean {
    return this.jobs.get(name)?.finishing?.tasks.signal.aborted === false;
  }

  /** Whether its reindex was cancelled while it had the conflicts that it has now. */
  isDeclined(live: IndexRuntime): boolean {
    const { conflicts } = live.target;
    return conflicts.length > 0 && this.declined.get(live) === conflicts.join();
  }

  /** The definitions that someone has asked to reindex to. */
  get definitions(): IndexConfig[] {
    const building = this.run.runtimes.filter(({ isLive, build }) => !isLive && !isAutomatic(build));
    const wanted = [...this.jobs.values()].flatMap(({ wanted }) => (wanted?.isAutomatic === false ? wanted.index : []));
    return [...building.map(({ config }) => config), ...wanted];
  }

  /**
   * An index that does not fit is not reindexed by itself after this, until the next start or another change.
   * @param only the reindex to cancel, if no other may be
   * @returns false if there was none, or it had gone too far
   */
  async cancel(name: string, signal: AbortSignal, only?: IndexRuntime): Promise<boolean> {
    const { run } = this;
    const { context } = run;
    const numbers = await run.changing.use(async () => {
      if (only && (only !== run.runtimeOf(name, false) || !isAutomatic(only.build) || this.jobs.get(name)?.wanted))
        return [];
      const wasCreating = this.jobs.get(name)?.wanted !== undefined;
      const [live, next] = [run.runtimeOf(name), run.runtimeOf(name, false)];
      if (live && !only && (next ?? wasCreating)) this.declined.set(live, live.target.conflicts.join());
      await this.end(name, 'was cancelled');
      if (!live) return [];
      const created = wasCreating ? [(next ?? live).build.number + 1] : [];
      if (!next) return created;
      await context.records.set(name, { live: live.build });
      context.config = withIndex(context.config, live.config);
      await run.replace([next], []);
      return [next.build.number, ...created];
    }, signal);
    for (const number of numbers) await discardBuild(context, name, number, signal);
    if (numbers.length > 0) context.log.info({ index: name }, 'The reindex is cancelled');
    return numbers.length > 0;
  }

  /** Ends all work on the reindex of a name, and fails those who wait for it. The caller holds `run.changing`. */
  async end(name: string, why: string): Promise<void> {
    const job = this.jobs.get(name);
    this.jobs.delete(name);
    const ended = new ReindexEndedError(`The reindex of ${name} ${why}.`, 'Searches stay on the old index.');
    job?.tasks.fail(ended);
    job?.outcome.reject(ended);
    await job?.finishing?.tasks.ended();
  }

  private jobOf(name: string): Job {
    const job = this.jobs.get(name) ?? new Job(new TaskGroup(this.run.tasks.signal));
    this.jobs.set(name, job);
    return job;
  }

  private async begin(
    job: Job,
    index: IndexConfig,
    build: NextBuild,
    dropsOld: boolean,
    signal: AbortSignal,
  ): Promise<Outcome> {
    const { run } = this;
    const { context } = run;
    const { name } = index;
    const [abandoned, outcome] = await run.changing.use(async () => {
      const [live, former] = [run.runtimeOf(name), run.runtimeOf(name, false)];
      if (!live) throw new RowtideError(`${name} has left the pipeline.`, 'Add it to the file, and reload.');
      // The reindex that this call meant to join has just ended.
      if (build === live.build) return [undefined, job.outcome.promise] as const;
      this.declined.delete(live);
      const record = { live: live.build, next: Object.assign(build, { dropsOld }) };
      let next = former;
      if (!next || next.build !== build) {
        [next] = (await run.inspect([{ config: index, build, isLive: false, hasRun: true }], signal)) as [IndexRuntime];
        job.finishing?.tasks.stop();
        await job.finishing?.tasks.ended();
      }
      await context.records.set(name, record);
      context.config = withIndex(context.config, index);
      if (next !== former) await run.replace(former ? [former] : [], [next]);
      this.watch(job, next);
      return [next === former ? undefined : former, job.nextOutcome()] as const;
    }, signal);
    if (abandoned) await discardBuild(context, name, abandoned.build.number, signal);
    return { outcome };
  }

  private watch(job: Job, next: IndexRuntime): void {
    if (job.finishing?.next === next && !job.finishing.tasks.signal.aborted) return;
    const tasks = new TaskGroup(job.tasks.signal);
    job.finishing = { next, tasks };
    if (job.isDone) Object.assign(job, { isDone: false, outcome: deferred() });
    tasks.run(async (signal) => {
      for (let isOver = false, logged = ''; !isOver;) {
        try {
          job.outcome.resolve(await this.finish(next, signal));
          isOver = job.isDone = true;
        } catch (error) {
          signal.throwIfAborted();
          const explained = error instanceof SinkError ? refusedSwap(next, error) : error;
          job.reject(explained);
          job.isAwaited = false;
          // A new index that is not fit to take over is kept current, for another try.
          const isHeld = error instanceof HeldError;
          isOver = !isHeld && !isAutomatic(next.build);
          const { problem, fix } = adviceOn(explained);
          if (!isHeld && problem !== logged) next.log.error({ fix }, (logged = problem));
          const delayMs = isHeld ? heldRetryDelayMs : failedRetryDelayMs;
          if (!isOver) await job.awaited.within(delayMs, () => job.isAwaited, signal);
        }
      }
      tasks.stop();
    });
    this.run.tasks.run(() => tasks.ended());
  }

  private async finish(next: IndexRuntime, signal: AbortSignal): Promise<ReindexResult> {
    const { run } = this;
    const live = run.runtimeOf(next.config.name)!;
    await run.searchable(next, signal);
    if (isAutomatic(next.build) && next.target.conflicts.length > 0)
      throw new OutdatedError(`The new index for ${next.config.name} does not fit either.`, 'Rowtide builds another.');
    await checkFitness(next, live, signal);
    await next.brake.permitSwitch(live, signal);
    // The aliases have to be back from a stand-in before they can move.
    if (live.target.found?.metadata?.isReopening) await live.target.prepare(0, signal);
    try {
      // With the old index standing still, the new one is surely ahead of it, and no search sees a document go back.
      await live.pause(signal);
      await run.searchable(next, signal);
      return await run.changing.use(() => this.swap(live, next), signal);
    } finally {
      if (!live.signal.aborted) live.start();
    }
  }

  /** Only a stop of the pipeline interrupts this. */
  private async swap(live: IndexRuntime, next: IndexRuntime): Promise<ReindexResult> {
    const { run } = this;
    const { context } = run;
    const { signal } = run.tasks;
    const { config, build } = next;
    const { name } = config;
    const current = next.target.found!.name;
    const send: Send = (request) => context.client.request(request, signal);
    const dropsOld = context.records.get(name)?.next?.dropsOld ?? false;
    const kept = await replaceBehindAlias(send, name, current, dropsOld).catch(async (error: unknown) => {
      // Dropping the old index can fail after the alias has moved.
      if ((await lookUp(context, name, signal))?.name !== current) throw error;
      return live.target.found?.name;
    });
    try {
      await live.retire();
      await clearLetters(live.deadLetters, () => true, signal);
      await context.records.set(name, { live: build });
      const plan = { config, build, isLive: true, hasRun: true };
      await run.replace([live, next], await run.inspect([plan], signal));
    } catch (error) {
      // There is no way back now. The next start completes the swap.
      run.tasks.fail(error);
      throw error;
    }
    next.log.info({ current, kept }, 'Searches now use the new index');
    return { index: name, current, kept };
  }
}

async function checkFitness(next: IndexRuntime, live: IndexRuntime, signal: AbortSignal): Promise<void> {
  const { name } = next.config;
  const rejected = await next.deadLetters.count(signal);
  for await (const letter of next.deadLetters.list(signal)) {
    if ((await live.deadLetters.find([letter], signal))[0]) continue;
    throw new RowtideError(
      `The new index for ${name} rejected ${rejected} documents, so searches stay on the old one.`,
      `See why with rowtide dead-letters list. Correct the file or the rows, or drop the dead letters${retryOf(next)}`,
    );
  }
  if (!next.target.found || !(await next.hasTables(signal))) throw missingTable(name);
}

function retryOf({ build }: IndexRuntime): string {
  return isAutomatic(build) ? '. Rowtide tries again by itself.' : ', and reindex again.';
}

function refusedSwap(next: IndexRuntime, error: SinkError): RowtideError {
  return new RowtideError(
    `The sink refuses to move ${next.config.name} to its new index: ${error.message}`,
    `Correct that${retryOf(next)}`,
  );
}

import type { Logger } from 'pino';
import type { Abortable } from '../broker/index.js';
import { isMuchTheSame, type Decision, type ShownDecision } from '../comparison/brake-state.js';
import { indexNamed, loadConfig, withIndex, type Config } from '../config/config.js';
import type { SearchClient } from '../elasticsearch/client.js';
import type { DeadLetters } from '../indexer/dead-letters.js';
import { generationOf } from '../model/version.js';
import { AutoReindex } from '../runtime/auto-reindex.js';
import type { RunContext } from '../runtime/context.js';
import type { Deployment } from '../runtime/deployment.js';
import { IndexRecords } from '../runtime/index-records.js';
import type { IndexRuntime } from '../runtime/index-runtime.js';
import {
  createBuild,
  discardBuild,
  liveBuildOf,
  noteFinishedSwaps,
  type ReindexResult,
} from '../runtime/reindex-steps.js';
import { Reindexer } from '../runtime/reindexer.js';
import { reload, type ReloadResult } from '../runtime/reload.js';
import { Run } from '../runtime/run.js';
import { HeldError } from '../runtime/supervisor.js';
import { Condition, Semaphore } from '../support/condition.js';
import { RowtideError } from '../support/errors.js';
import { Outage, type Wait } from '../support/outage.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import { DeadLetterService } from './dead-letter-service.js';
import { Inspection } from './inspection.js';
import { dropOldIndexes, listOldIndexes, type DropOptions, type OldIndex } from './old-indexes.js';
import { SinkFacts } from './status/index-facts.js';
import { withOtherWriter } from './status/other-writer.js';
import { StatusReporter, type Status, type StatusOptions } from './status/status.js';
import { audit } from './verify/audit.js';
import { verify, type IndexVerification, type VerifyOptions } from './verify/verify.js';

export interface WaitResult {
  /** How many remain, in all indexes. */
  deadLetters: number;
  /** The indexes that keep their documents although a table of theirs does not exist. Absent if there are none. */
  withoutTables?: string[];
}

export type IndexDecision = Decision & { index: string };

export interface AcceptResult {
  index: string;
  /** Absent if no decision was open. */
  accepted?: Decision;
  /** Where the decision was about the switch of a reindex. */
  reindexed?: ReindexResult;
}

export interface Load {
  index: string;
  rows: number;
  estimatedRows: number;
}

export interface EngineParts {
  config: Config;
  deployment: Deployment;
  client: SearchClient;
  log: Logger;
}

/** A pipeline in the one process that has its state: the owner of the state folder, or the holder of the lease. */
export class Engine {
  /** Ends when the engine has stopped or failed. */
  readonly tasks = new TaskGroup();
  isStarted = false;
  readonly context: RunContext;
  readonly deadLetters: DeadLetterService;
  readonly inspection: Inspection;
  private readonly sinkFacts: SinkFacts;
  private readonly reporter: StatusReporter;
  private readonly started = new Condition();
  /** Set once both servers have answered. */
  private running: { run: Run; reindexer: Reindexer; autoReindex: AutoReindex } | undefined;
  /** Held while the records of a stopped pipeline are changed, and by its start. */
  private readonly starting = new Semaphore(1);

  /** No server is asked anything until `start`, or a call that needs one. */
  constructor(parts: EngineParts) {
    const { transport, openDeadLetters } = parts.deployment;
    const opened = new Map<string, DeadLetters>();
    const lettersOf = (captureName: string): DeadLetters =>
      opened.get(captureName) ?? opened.set(captureName, openDeadLetters(captureName)).get(captureName)!;
    const sourceOutage = new Outage('the source', parts.log);
    this.context = { ...parts, lettersOf, records: new IndexRecords(transport), sourceOutage };
    this.sinkFacts = new SinkFacts(parts.client);
    this.reporter = new StatusReporter(this.sinkFacts);
    this.deadLetters = new DeadLetterService(this.context, (task, signal) => this.withRun(task, signal));
    this.inspection = new Inspection(this.context, () => this.running?.run);
  }

  get loads(): Load[] {
    const loads = new Map<string, Load>();
    for (const { config, indexCapture } of this.running?.run.runtimes ?? []) {
      const { snapshot } = indexCapture.state;
      if (!snapshot) continue;
      // The live index can be resynced while a reindex loads the next.
      const load = loads.get(config.name) ?? { index: config.name, rows: 0, estimatedRows: 0 };
      load.rows += snapshot.rows;
      load.estimatedRows += snapshot.estimatedRows;
      loads.set(config.name, load);
    }
    return [...loads.values()];
  }

  get waits(): Wait[] {
    const { sourceOutage, client } = this.context;
    const ofIndexes = this.running?.run.runtimes.flatMap(({ target, indexCapture, config: { name } }) => {
      const [ofIndex, ofTables] = [target.outage.current, indexCapture.outage.current];
      return [
        ofIndex && { ...ofIndex, subject: `the index ${name}` },
        ofTables && { ...ofTables, subject: `the tables of ${name}` },
      ];
    });
    const outages = [sourceOutage.current, client.outage.current, ...(ofIndexes ?? [])];
    return [...outages.filter((wait) => wait !== undefined), ...this.context.deployment.transport.waits];
  }

  start(signal: AbortSignal | undefined): Promise<void> {
    const { audit: config } = this.context.config;
    if (config && !this.isStarted)
      this.tasks.run((own) => this.withRun((run, ofRun) => audit(run, config, ofRun), own));
    return this.withRun(() => Promise.resolve(), signal);
  }

  /** An index that is held, or needs a decision, fails the call, once the others have caught up. */
  wait(signal: AbortSignal, names = this.context.config.indexes.map(({ name }) => name)): Promise<WaitResult> {
    return this.withRun(async (run, ofRun) => {
      for (const { brake } of run.runtimes) brake.hurry();
      await run.capture.caughtUp(ofRun);
      let held: HeldError[] = [];
      let withoutTables: string[] = [];
      const waitFor = async (runtime: IndexRuntime, own: AbortSignal): Promise<number> => {
        try {
          await runtime.searchable(own);
          runtime.brake.check();
          run.runtimeOf(runtime.config.name, false)?.brake.check();
          await this.running?.autoReindex.untilFitting(runtime, own);
          if (runtime.target.found && !(await runtime.hasTables(own))) withoutTables.push(runtime.config.name);
        } catch (error) {
          if (!(error instanceof HeldError)) throw error;
          held.push(error);
        }
        return runtime.deadLetters.count(own);
      };
      const counts = await run.sinkWatch.untilUnchanged(() => {
        [held, withoutTables] = [[], []];
        return Promise.all(names.map((name) => run.withIndex(name, waitFor, ofRun)));
      }, ofRun);
      this.sinkFacts.forget();
      if (held.length > 0) {
        throw new HeldError(
          held.map(({ problem }) => problem).join('\n'),
          [...new Set(held.map(({ fix }) => fix))].join('\n'),
        );
      }
      const deadLetters = counts.reduce((sum: number, count = 0) => sum + count, 0);
      return { deadLetters, ...(withoutTables.length > 0 && { withoutTables: withoutTables.sort() }) };
    }, signal);
  }

  /** Those that are open once the brake has judged all that is waiting for it. */
  decisions(names: string[] | undefined, signal: AbortSignal): Promise<IndexDecision[]> {
    return this.withRun(async (run, ofRun) => {
      const decisionsOf = async (runtime: IndexRuntime): Promise<IndexDecision[]> => {
        const decision = await withEither(runtime.signal, ofRun, (either) => runtime.decision(either)).catch(
          (error: unknown) => {
            if (!runtime.signal.aborted) throw error;
          },
        );
        return decision && decision.witness === undefined ? [{ index: runtime.config.name, ...decision }] : [];
      };
      const asked = run.runtimes.filter(({ config }) => names?.includes(config.name) ?? true);
      return (await Promise.all(asked.map(decisionsOf))).flat();
    }, signal);
  }

  /**
   * Lets go ahead what the brake has stopped for an index and for its reindex, and resolves once that is done.
   * @param shown given where the consent is for one decision, and for no other that has taken its place
   */
  async accept(index: string, shown: ShownDecision | undefined, signal: AbortSignal): Promise<AcceptResult> {
    const { name } = indexNamed(this.context.config, index);
    const result = await this.withRun(async (run, ofRun, reindexer): Promise<AcceptResult> => {
      const [live, next] = [run.runtimeOf(name), run.runtimeOf(name, false)];
      const acceptIn = async (runtime: IndexRuntime | undefined): Promise<Decision | undefined> => {
        const open = runtime?.brake.decision;
        return open && isMuchTheSame(shown ?? open, open) ? runtime.brake.accept(ofRun) : undefined;
      };
      const [ofLive, ofNext] = [await acceptIn(live), await acceptIn(next)];
      if (!ofLive && !ofNext) for (const runtime of [live, next]) runtime?.brake.check();
      if (!next || !ofNext) return { index: name, accepted: ofLive };
      const dropsOld = this.context.records.get(name)?.next?.dropsOld ?? false;
      return { index: name, accepted: ofNext, reindexed: await reindexer.reindex(next.config, dropsOld, ofRun) };
    }, signal);
    if (result.accepted) await this.wait(signal, [name]);
    return result;
  }

  reload(signal: AbortSignal): Promise<ReloadResult> {
    if (!this.isStarted) {
      throw new RowtideError('The pipeline is not running.', 'Its next start takes up the file as it is then.');
    }
    return this.withRun((run, ofRun, reindexer) => reload(run, reindexer, ofRun), signal);
  }

  async status(options: StatusOptions): Promise<Status> {
    const { deployment } = this.context;
    const { isStarted, waits } = this;
    const live = isStarted ? { run: this.running?.run, waits } : undefined;
    const { status, metadata } = await this.reporter.report({ ...this.context, live }, options);
    return live
      ? status
      : withOtherWriter(status, deployment.writer, metadata, generationOf(deployment.openCheckpoints().saved.version));
  }

  /** An engine that has not been started is started only to repair. */
  async verify({ signal, ...options }: VerifyOptions & Abortable): Promise<IndexVerification[]> {
    const results = await (this.isStarted || options.repair
      ? this.withRun((run, ofRun) => verify(this.context, run, options, ofRun), signal)
      : withEither(this.tasks.signal, signal, (either) => verify(this.context, undefined, options, either)));
    this.sinkFacts.forget();
    return results;
  }

  async reindex(index: string, dropOld: boolean, signal: AbortSignal): Promise<ReindexResult> {
    const { config } = this.context;
    const { name } = indexNamed(config, index);
    const current = config.path === undefined ? config : await loadConfig(config.path);
    const edited = indexNamed(current, name);
    // A start would give the live index the edited definition too, unless it knows of the reindex.
    await this.whileStopped(async (either) => {
      const former = this.context.records.get(name)?.next;
      const build = await createBuild(this.context, edited, either);
      await this.context.records.set(name, {
        live: liveBuildOf(this.context, edited),
        next: { ...build, dropsOld: dropOld },
      });
      this.context.config = withIndex(this.context.config, edited);
      if (former && former !== build) await discardBuild(this.context, name, former.number, either);
    }, signal);
    return this.withRun((_, ofRun, reindexer) => reindexer.reindex(edited, dropOld, ofRun), signal);
  }

  async cancelReindex(index: string, signal: AbortSignal): Promise<{ cancelled: boolean }> {
    const { context } = this;
    const { name } = indexNamed(context.config, index);
    const stopped = await this.whileStopped(async (either) => {
      const { live, next } = context.records.get(name) ?? {};
      if (!live || !next) return false;
      await context.records.set(name, { live });
      await discardBuild(context, name, next.number, either);
      return true;
    }, signal);
    return {
      cancelled: stopped ?? (await this.withRun((_, ofRun, reindexer) => reindexer.cancel(name, ofRun), signal)),
    };
  }

  listOldIndexes(signal: AbortSignal): Promise<OldIndex[]> {
    return listOldIndexes(this.context, signal);
  }

  dropOldIndexes(options: DropOptions, signal: AbortSignal): Promise<{ dropped: string[] }> {
    return dropOldIndexes(this.context, options, signal);
  }

  /** Starts the pipeline if need be. The task's signal also aborts when the pipeline ends, and then with its cause. */
  private withRun<T>(
    task: (run: Run, signal: AbortSignal, reindexer: Reindexer) => Promise<T>,
    signal: AbortSignal | undefined,
  ): Promise<T> {
    if (!this.isStarted) this.tasks.run((own) => this.starting.use(() => this.startRun(own), own));
    this.isStarted = true;
    return withEither(this.tasks.signal, signal, async (either) => {
      const { run, reindexer } = await this.started.when(
        () => this.running !== undefined,
        () => this.running!,
        either,
      );
      return task(run, either, reindexer);
    });
  }

  private async startRun(signal: AbortSignal): Promise<void> {
    await noteFinishedSwaps(this.context, signal);
    const run = new Run(this.context, this.tasks);
    await run.start();
    const reindexer = new Reindexer(run);
    const autoReindex = new AutoReindex(run, reindexer);
    this.tasks.run((own) => autoReindex.watch(own));
    this.running = { run, reindexer, autoReindex };
    this.started.notify();
  }

  /** Changes the records of a pipeline that has not been started. @returns undefined if it has */
  private async whileStopped<T>(
    task: (signal: AbortSignal) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T | undefined> {
    if (this.isStarted) return undefined;
    return withEither(this.tasks.signal, signal, (either) =>
      this.starting.use(() => noteFinishedSwaps(this.context, either).then(() => task(either)), either),
    );
  }
}

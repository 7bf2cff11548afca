import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Abortable } from '../broker/index.js';
import { indexNamed, loadConfig, type Config } from '../config/config.js';
import type { SearchClient } from '../elasticsearch/client.js';
import type { DeadLetters } from '../indexer/dead-letters.js';
import { generationOf } from '../model/version.js';
import type { Deployment } from '../runtime/deployment.js';
import { IndexRecords } from '../runtime/index-records.js';
import type { ReindexResult } from '../runtime/reindex-steps.js';
import type { Run, RunContext } from '../runtime/run.js';
import { Runner } from '../runtime/runner.js';
import { messageOf } from '../support/errors.js';
import { Outage, type Wait } from '../support/outage.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import { DeadLetterService } from './dead-letter-service.js';
import { Inspection } from './inspection.js';
import { dropOldIndexes, listOldIndexes, type DropOptions, type OldIndex } from './old-indexes.js';
import { SinkFacts } from './status/index-facts.js';
import { withOtherWriter } from './status/other-writer.js';
import { StatusReporter, type Status, type StatusOptions, type Verification } from './status/status.js';
import { verify, type IndexVerification, type VerifyOptions } from './verify/verify.js';

export interface WaitResult {
  /** How many remain, in all indexes. */
  deadLetters: number;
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
  readonly context: RunContext;
  readonly deadLetters: DeadLetterService;
  readonly inspection: Inspection;
  private readonly sinkFacts: SinkFacts;
  private readonly reporter: StatusReporter;
  private readonly runner: Runner;
  private readonly verifications = new Map<string, Verification>();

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
    this.runner = new Runner(this.context, this.tasks);
    this.deadLetters = new DeadLetterService(this.context, this.runner);
    this.inspection = new Inspection(this.context, this.runner);
  }

  get isStarted(): boolean {
    return this.runner.isStarted;
  }

  get loads(): Load[] {
    return (this.runner.run?.runtimes ?? []).flatMap(({ indexCapture: { name: index, state } }) =>
      state.snapshot ? { index, rows: state.snapshot.rows, estimatedRows: state.snapshot.estimatedRows } : [],
    );
  }

  get waits(): Wait[] {
    const { sourceOutage, client } = this.context;
    const ofIndexes = this.runner.run?.runtimes.map(({ target: { outage }, config }) => {
      const { current } = outage;
      return current && { ...current, subject: `${current.subject} ${config.name}` };
    });
    const outages = [sourceOutage.current, client.outage.current, ...(ofIndexes ?? [])];
    return [...outages.filter((wait) => wait !== undefined), ...this.context.deployment.transport.waits];
  }

  start(signal: AbortSignal | undefined): Promise<void> {
    const { verify: schedule } = this.context.config;
    if (schedule && !this.isStarted) this.tasks.run((own) => this.verifyOnSchedule(schedule, own));
    return this.runner.withRun(() => Promise.resolve(), signal);
  }

  wait(signal: AbortSignal): Promise<WaitResult> {
    return this.runner.withRun(async (run: Run, ofRun: AbortSignal): Promise<WaitResult> => {
      const runtimes = run.runtimes.filter(({ isLive }) => isLive);
      await run.searchable(runtimes, ofRun);
      this.sinkFacts.forget();
      let deadLetters = 0;
      for (const runtime of runtimes) deadLetters += await runtime.deadLetters.count(ofRun);
      return { deadLetters };
    }, signal);
  }

  async status(options: StatusOptions): Promise<Status> {
    const { deployment } = this.context;
    const { isStarted, waits, verifications } = this;
    const live = isStarted ? { run: this.runner.run, waits, verifications } : undefined;
    const { status, metadata } = await this.reporter.report({ ...this.context, live }, options);
    return live
      ? status
      : withOtherWriter(status, deployment.writer, metadata, generationOf(deployment.openCheckpoints().saved.version));
  }

  /** An engine that has not been started is started only to repair. */
  async verify({ signal, ...options }: VerifyOptions & Abortable): Promise<IndexVerification[]> {
    const results = await (this.isStarted || options.repair
      ? this.runner.withRun((run, ofRun) => verify(this.context, run, options, ofRun), signal)
      : withEither(this.tasks.signal, signal, (either) => verify(this.context, undefined, options, either)));
    this.sinkFacts.forget();
    for (const { index, rows, missing, stale, extra, repaired } of results) {
      this.verifications.set(index, { finishedAtMs: Date.now(), rows, missing, stale, extra, repaired });
    }
    return results;
  }

  async reindex(index: string, dropOld: boolean, signal: AbortSignal): Promise<ReindexResult> {
    const { config } = this.context;
    const { name } = indexNamed(config, index);
    const current = config.path === undefined ? config : await loadConfig(config.path);
    return this.runner.reindex(indexNamed(current, name), dropOld, signal);
  }

  listOldIndexes(signal: AbortSignal): Promise<OldIndex[]> {
    return listOldIndexes(this.context, signal);
  }

  dropOldIndexes(options: DropOptions, signal: AbortSignal): Promise<{ dropped: string[] }> {
    return dropOldIndexes(this.context, options, signal);
  }

  private async verifyOnSchedule(
    { intervalMs, ...options }: NonNullable<Config['verify']>,
    signal: AbortSignal,
  ): Promise<never> {
    const { log } = this.context;
    for (;;) {
      await sleep(intervalMs, undefined, { signal });
      try {
        const results = await this.verify({ ...options, signal });
        for (const { index, rows, missing, stale, extra, repaired, differences } of results) {
          const [first] = differences;
          if (first) log.error({ index, missing, stale, extra, repaired, first }, 'The index differs from its tables');
          else log.info({ index, rows }, 'The index equals its tables');
        }
      } catch (error) {
        signal.throwIfAborted();
        log.error({ reason: messageOf(error) }, 'The scheduled verification failed');
      }
    }
  }
}

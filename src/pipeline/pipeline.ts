import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Broker, type Abortable, type Role } from '../broker/index.js';
import { SearchClient } from '../search/client.js';
import { messageOf, RowtideError } from '../support/errors.js';
import { Outage, type Wait } from '../support/outage.js';
import { TaskGroup, withEither } from '../support/task-group.js';
import { DeadLetterDesk } from './dead-letter-desk.js';
import { indexNamed, loadConfig, type Config } from './file/config.js';
import { IndexRecords, namesOf } from './index-records.js';
import { Inspection } from './inspection.js';
import type { ReindexResult } from './reindex.js';
import type { Run, RunContext } from './run.js';
import { Runner } from './runner.js';
import { StatusReporter, type Status, type Verification } from './status.js';
import { verify, type IndexVerification, type VerifyOptions } from './verify.js';

const maxTimerMs = 2 ** 31 - 1;

export interface WaitResult {
  /** How many remain, in all indexes. */
  deadLetters: number;
}

export class WaitTimeoutError extends RowtideError {
  override readonly name: string = 'WaitTimeoutError';
}

/** A pipeline that owns its state folder, until it has stopped. */
export class Pipeline {
  /** Settles when it has stopped. It rejects with the cause if it stopped by itself. */
  readonly done: Promise<void>;
  readonly deadLetters: DeadLetterDesk;
  readonly inspection: Inspection;
  private readonly reporter = new StatusReporter();
  private readonly tasks = new TaskGroup();
  private readonly context: RunContext;
  private readonly runner: Runner;
  private readonly verifications = new Map<string, Verification>();

  private constructor(
    config: Config,
    readonly broker: Broker,
    readonly log: Logger,
  ) {
    const client = new SearchClient(config.sink, log);
    const sourceOutage = new Outage('the source', log);
    this.context = { config, broker, client, records: new IndexRecords(broker), sourceOutage, log };
    this.runner = new Runner(this.context, this.tasks);
    this.deadLetters = new DeadLetterDesk(this.context, this.runner);
    this.inspection = new Inspection(this.context, this.runner);
    void broker.failed.then((error) => this.tasks.fail(error));
    this.done = this.tasks.ended().finally(() => Promise.all([broker.close(), client.close()]));
    // The cause also reaches every call that is waiting.
    this.done.catch(() => undefined);
  }

  /** Takes the state folder. No server is asked anything until `start`, or a call that needs one. */
  static async open(config: Config, { log, role, signal }: { log: Logger; role: Role } & Abortable): Promise<Pipeline> {
    const broker = await Broker.open({ dir: config.dir, maxBytes: config.diskBudgetBytes, logger: log, role, signal });
    try {
      return new Pipeline(config, broker, log);
    } catch (error) {
      await broker.close();
      throw error;
    }
  }

  get config(): Config {
    return this.context.config;
  }

  get isStarted(): boolean {
    return this.runner.isStarted;
  }

  /** The loads and resyncs that are going on. Cheaper than `status`. */
  get loads(): { index: string; rows: number; estimatedRows: number }[] {
    return (this.runner.run?.lanes ?? []).flatMap(({ feed: { name: index, state } }) =>
      state.pass ? { index, rows: state.pass.rows, estimatedRows: state.pass.estimatedRows } : [],
    );
  }

  /** Resolves once both servers have answered, and the file has been found to fit them. */
  start({ signal }: Abortable = {}): Promise<void> {
    const { verify: schedule } = this.config;
    if (schedule && !this.isStarted) this.tasks.run((ofPipeline) => this.verifyOnSchedule(schedule, ofPipeline));
    return this.runner.withRun(() => Promise.resolve(), signal);
  }

  /** Resolves when the state folder is free. What was in flight is applied after the next start. */
  async stop(): Promise<void> {
    this.tasks.stop();
    await this.done.catch(() => undefined);
  }

  /** The FIFO topic of an index's row changes, to which a program can subscribe a consumer group of its own. */
  topicOf(index: string): string {
    return namesOf(indexNamed(this.config, index).name, this.context.records.get(index)?.live.number ?? 0).topic;
  }

  /** Resolves when every transaction that was committed before the call is searchable. */
  async wait({ timeoutMs = Infinity, signal }: { timeoutMs?: number } & Abortable = {}): Promise<WaitResult> {
    const limit = new AbortController();
    const onTimeout = (): void => {
      const waits = this.waits.map(({ subject, reason }) => ` Waiting for ${subject}: ${reason}`);
      const problem = `Not everything was searchable after ${timeoutMs / 1000} s.${waits.join('')}`;
      limit.abort(new WaitTimeoutError(problem, 'Allow more time. rowtide status shows what is left.'));
    };
    const timer = timeoutMs <= maxTimerMs ? setTimeout(onTimeout, timeoutMs) : undefined;
    const wait = async (run: Run, ofRun: AbortSignal): Promise<WaitResult> => {
      const lanes = run.lanes.filter(({ isLive }) => isLive);
      await run.searchable(lanes, ofRun);
      return { deadLetters: lanes.reduce((sum, lane) => sum + lane.deadLetters.count, 0) };
    };
    return withEither(limit.signal, signal, (either) => this.runner.withRun(wait, either)).finally(() =>
      clearTimeout(timer),
    );
  }

  status(): Promise<Status> {
    const { isStarted, waits, verifications } = this;
    const live = isStarted ? { run: this.runner.run, waits, verifications } : undefined;
    return this.reporter.report({ ...this.context, live });
  }

  /** Compares every document with its rows. A pipeline that has not been started is started only to repair. */
  async verify({ signal, ...options }: VerifyOptions & Abortable = {}): Promise<IndexVerification[]> {
    const results = await (this.isStarted || options.repair
      ? this.runner.withRun((run, ofRun) => verify(this.context, run, options, ofRun), signal)
      : withEither(this.tasks.signal, signal, (either) => verify(this.context, undefined, options, either)));
    for (const { index, rows, missing, stale, extra, repaired } of results) {
      this.verifications.set(index, { finishedAtMs: Date.now(), rows, missing, stale, extra, repaired });
    }
    return results;
  }

  /** Builds a new index from the pipeline file as it is now, and resolves once searches use it. */
  async reindex(
    index: string,
    { dropOld = false, signal }: { dropOld?: boolean } & Abortable = {},
  ): Promise<ReindexResult> {
    const { name } = indexNamed(this.config, index);
    const current = this.config.path === undefined ? this.config : await loadConfig(this.config.path);
    return this.runner.reindex(indexNamed(current, name), dropOld, signal);
  }

  private get waits(): Wait[] {
    const { sourceOutage, client } = this.context;
    const ofIndexes = this.runner.run?.lanes.map(({ target: { outage }, config }) => {
      const { current } = outage;
      return current && { ...current, subject: `${current.subject} ${config.name}` };
    });
    return [sourceOutage.current, client.outage.current, ...(ofIndexes ?? [])].filter((wait) => wait !== undefined);
  }

  private async verifyOnSchedule(
    { intervalMs, ...options }: NonNullable<Config['verify']>,
    signal: AbortSignal,
  ): Promise<never> {
    for (;;) {
      await sleep(intervalMs, undefined, { signal });
      try {
        for (const { index, rows, missing, stale, extra, repaired, differences } of await this.verify({
          ...options,
          signal,
        })) {
          if (differences.length === 0) this.log.info({ index, rows }, 'The index equals its tables');
          else
            this.log.error(
              { index, missing, stale, extra, repaired, first: differences[0] },
              'The index differs from its tables',
            );
        }
      } catch (error) {
        signal.throwIfAborted();
        this.log.error({ reason: messageOf(error) }, 'The scheduled verification failed');
      }
    }
  }
}

import { Capture } from '../capture/capture.js';
import { forgetPosition } from '../capture/publish/checkpoint.js';
import { forgetCapture } from '../capture/publish/saved-state.js';
import type { IndexConfig } from '../config/index-config.js';
import { BulkWriter } from '../elasticsearch/bulk-writer.js';
import { findIndex, findLackingFeatures, isOwnedBy, refuseServerless, type Send } from '../elasticsearch/indexes.js';
import { clearLetters } from '../indexer/dead-letters.js';
import { generationOf, versionAfter } from '../model/version.js';
import { UnloggedChangesError } from '../mysql/connection/preflight.js';
import type { Session } from '../mysql/connection/session.js';
import { askSource } from '../mysql/connection/source.js';
import { Condition, Semaphore } from '../support/condition.js';
import { FairSlots } from '../support/fair-slots.js';
import { withEither, type TaskGroup } from '../support/task-group.js';
import { Throttle } from '../support/throttle.js';
import type { RunContext } from './context.js';
import { guardDiskBudget } from './disk-guard.js';
import { namesOf } from './index-records.js';
import { IndexRuntime, type IndexPlan, type IndexRuntimeContext } from './index-runtime.js';
import { planIndexes, type Plan } from './plan.js';
import { ServerTrial } from './server-trial.js';
import { SinkWatch } from './sink-watch.js';

const maxConcurrentInspections = 8;
const overdueMs = 200;

/** A started pipeline: one capture, and a runtime for each physical index. Those come and go while the rest run. */
export class Run {
  runtimes: IndexRuntime[] = [];
  /** Held by whoever changes the runtimes, or the records that they follow from. */
  readonly changing = new Semaphore(1);
  readonly sinkWatch: SinkWatch;
  private readonly replaced = new Condition();
  private started?: Capture;
  /** The fingerprint of the source, until capture has its own. */
  private firstServer?: string;
  private shared?: Pick<IndexRuntimeContext, 'bulk' | 'slots' | 'lacks' | 'serverTrial'>;

  constructor(
    readonly context: RunContext,
    readonly tasks: TaskGroup,
  ) {
    this.sinkWatch = new SinkWatch(context.client, () => this.runtimes);
  }

  get capture(): Capture {
    if (!this.started) throw new Error('The run has not started.');
    return this.started;
  }

  runtimeOf(index: string, isLive = true): IndexRuntime | undefined {
    return this.runtimes.find((runtime) => runtime.isLive === isLive && runtime.config.name === index);
  }

  /** Waits for both servers, and refuses what is wrong before anything is changed. */
  async start(): Promise<void> {
    const { config, deployment, records, sourceOutage, log } = this.context;
    const { transport, spoolDir } = deployment;
    const { tasks } = this;
    const checkpoint = deployment.openCheckpoints().saved;
    const plan = await this.plan(config.indexes, tasks.signal).catch(async (error: unknown) => {
      if (error instanceof UnloggedChangesError) await forgetPosition(transport, checkpoint);
      throw error;
    });
    this.firstServer = plan.server;
    const runtimes = await this.inspect(plan.runtimes, tasks.signal);
    await this.open(runtimes);
    if (runtimes.some(({ target }) => target.generation > generationOf(checkpoint.version)))
      await this.forgetProgress();
    for (const name of records.names.filter((each) => !plan.records.has(each))) await this.forget(name);
    await Promise.all([...plan.records].map(([name, record]) => records.set(name, record)));

    const options = {
      transport,
      checkpoints: deployment.openCheckpoints(),
      log,
      columns: records.columns,
      source: config.source,
      outage: sourceOutage,
      indexes: runtimes.map((runtime) => runtime.captureSpec),
      chunkRows: config.chunkRows,
      throttle: new Throttle(config.maxRowsPerSecond),
      spoolDir,
      versionFloor: versionAfter(Math.max(generationOf(checkpoint.version), ...runtimes.map(generationIn))),
    };
    const capture = (this.started = new Capture(options, tasks));
    this.runtimes = runtimes;
    tasks.run(() => capture.run());
    tasks.run((signal) => transport.supervise(signal));
    tasks.run((signal) => this.sinkWatch.run(signal));
    tasks.run((signal) => guardDiskBudget(this, signal));
    runtimes.forEach((runtime, at) => {
      runtime.isOnTrial = runtime.isLive && !plan.runtimes[at]?.hasRun;
      runtime.start();
    });
  }

  /** Tries definitions on the source. It changes nothing. */
  plan(indexes: IndexConfig[], signal: AbortSignal): Promise<Plan> {
    const { config, client, records, sourceOutage, log } = this.context;
    // One try, so that a wrong file is refused without a wait for the sink.
    const hasWritten = (index: string): Promise<boolean> =>
      findIndex((request) => client.send(request, signal), index).then(
        (found) => found !== undefined && isOwnedBy(found, config.owner),
        () => false,
      );
    const known = { records, hasWritten };
    const task = (session: Session): Promise<Plan> => planIndexes(session, { ...config, indexes }, known, log);
    return askSource(config.source, task, signal, sourceOutage);
  }

  /** Makes runtimes, and tries them on the sink. It changes nothing. */
  inspect(plans: IndexPlan[], signal: AbortSignal): Promise<IndexRuntime[]> {
    const { context, tasks } = this;
    const { client } = context;
    const send: Send = (request) => client.send(request, signal);
    const semaphore = new Semaphore(maxConcurrentInspections);
    return client.firstContact(async () => {
      if (!this.shared) await refuseServerless(send);
      const shared = (this.shared ??= {
        bulk: new BulkWriter(client),
        slots: new FairSlots(maxConcurrentInspections, overdueMs),
        lacks: await findLackingFeatures(send),
        serverTrial: new ServerTrial(() => this.runtimes.map(({ config, brake }) => [config.name, brake.testimony])),
      });
      const server = (): string | undefined => this.started?.server ?? this.firstServer;
      const runtimes = plans.map(
        (plan) => new IndexRuntime(plan, { ...context, ...shared, tasks, server, capture: () => this.capture }),
      );
      await Promise.all(runtimes.map((runtime) => semaphore.use(() => runtime.inspect(send), signal)));
      return runtimes;
    }, signal);
  }

  /**
   * Puts runtimes in the place of others. One that has the same physical index takes over what that is owed. The
   * caller holds `changing`, and has stored the records. A failure half-way ends the pipeline.
   */
  async replace(former: IndexRuntime[], added: IndexRuntime[]): Promise<void> {
    const { capture, tasks } = this;
    const gone = former.filter(({ names }) => !added.some((each) => each.names.captureName === names.captureName));
    const runtimes = [...this.runtimes.filter((runtime) => !former.includes(runtime)), ...added];
    try {
      await Promise.all(former.map((runtime) => runtime.retire()));
      await this.open([...runtimes, ...gone]);
      const generation = Math.max(0, ...added.map(generationIn));
      if (generation > generationOf(capture.version)) capture.raiseVersion(versionAfter(generation));
      capture.change(
        added.map((runtime) => runtime.captureSpec),
        gone.map(({ names }) => names.captureName),
      );
      this.runtimes = runtimes;
      for (const runtime of added) runtime.start();
      this.replaced.notify();
      if (gone.length === 0) return;
      // Their last messages have to be stored before their topics go, and may be waiting for room.
      for (const { delivery } of gone) await delivery.discard?.();
      await capture.flush(tasks.signal);
      await this.open(runtimes);
    } catch (error) {
      tasks.fail(error);
      throw error;
    }
  }

  /** Frees what belonged to an index that has left the file. The index itself stays. */
  async forget(index: string): Promise<void> {
    const { records, lettersOf, log } = this.context;
    const { live, next } = records.get(index) ?? {};
    for (const build of [live, next]) {
      if (build) await clearLetters(lettersOf(namesOf(index, build.number).captureName), () => true, this.tasks.signal);
    }
    await records.set(index, undefined);
    log.info({ index }, 'This index is no longer in the pipeline file. It stays as it is');
  }

  /**
   * Runs a task on an index's live runtime, and repeats it on the next if that is replaced under it.
   * @returns undefined if the index has left the pipeline
   */
  async withIndex<T>(
    index: string,
    task: (runtime: IndexRuntime, signal: AbortSignal) => Promise<T>,
    signal: AbortSignal,
  ): Promise<T | undefined> {
    for (let runtime; (runtime = this.runtimeOf(index));) {
      const current = runtime;
      try {
        return await withEither(current.signal, signal, (either) => task(current, either));
      } catch (error) {
        if (!current.signal.aborted) throw error;
        await this.replaced.until(() => !this.runtimes.includes(current), signal);
      }
    }
    return undefined;
  }

  /** Resolves when every commit so far is searchable in this index, with all that it set off. @throws HeldError */
  async searchable(runtime: IndexRuntime, signal: AbortSignal): Promise<void> {
    await this.capture.caughtUp(signal);
    await runtime.searchable(signal);
  }

  private async open(runtimes: IndexRuntime[]): Promise<void> {
    const { deployment } = this.context;
    const { signal } = this.tasks;
    await deployment.transport.open(
      runtimes.map(({ delivery }) => delivery.channel),
      signal,
    );
    await deployment.announce([...new Set(runtimes.map(({ config }) => config.name))], signal);
  }

  /**
   * The indexes have been written by a later run than the folder knows of. Its backlog would take them back in time.
   */
  private async forgetProgress(): Promise<void> {
    const { deployment, log } = this.context;
    const { transport, stateName } = deployment;
    log.warn(`The ${stateName} is new, or older than the indexes. Reading every table again`);
    await transport.discardBacklog(this.tasks.signal);
    await forgetCapture(transport);
  }
}

function generationIn({ target }: IndexRuntime): number {
  return target.found?.metadata?.generation ?? 0;
}

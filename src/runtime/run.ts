import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Capture } from '../capture/capture.js';
import { forgetPosition } from '../capture/publish/checkpoint.js';
import { forgetCapture } from '../capture/publish/saved-state.js';
import type { Config } from '../config/config.js';
import { BulkWriter } from '../elasticsearch/bulk-writer.js';
import type { SearchClient } from '../elasticsearch/client.js';
import { checkIngestPipeline, findLackingFeatures, isEmpty, readAliases, type Send } from '../elasticsearch/indexes.js';
import { clearLetters, type DeadLetters } from '../indexer/dead-letters.js';
import { generationOf, versionAfter } from '../model/version.js';
import { UnloggedChangesError } from '../mysql/connection/preflight.js';
import { askSource } from '../mysql/connection/source.js';
import { Semaphore } from '../support/condition.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import { Throttle } from '../support/throttle.js';
import type { Deployment } from './deployment.js';
import { namesOf, type IndexRecords } from './index-records.js';
import { IndexRuntime } from './index-runtime.js';
import { planIndexes, type Plan } from './plan.js';

const aliasCheckIntervalMs = 5_000;
const maxConcurrentInspections = 8;

export interface RunContext {
  config: Config;
  deployment: Deployment;
  lettersOf: (captureName: string) => DeadLetters;
  client: SearchClient;
  records: IndexRecords;
  sourceOutage: Outage;
  log: Logger;
}

/** Capture and the index runtimes, for one set of physical indexes. A reindex ends one run and starts the next. */
export class Run {
  readonly tasks: TaskGroup;
  runtimes: IndexRuntime[] = [];
  private started?: Capture;

  constructor(
    readonly context: RunContext,
    signal: AbortSignal,
  ) {
    this.tasks = new TaskGroup(signal);
  }

  get capture(): Capture {
    if (!this.started) throw new Error('The run has not started.');
    return this.started;
  }

  /** Waits for both servers, and refuses what is wrong before anything is changed. */
  async start(): Promise<void> {
    const { config, deployment, client, records, sourceOutage, log } = this.context;
    const { transport, spoolDir } = deployment;
    const { tasks } = this;
    const checkpoint = deployment.openCheckpoints().saved;
    const known = { records, position: checkpoint.position };
    const plan = await askSource(
      config.source,
      (session) => planIndexes(session, config, known, log),
      tasks.signal,
      sourceOutage,
    ).catch(async (error: unknown) => {
      if (error instanceof UnloggedChangesError) await forgetPosition(transport, checkpoint);
      throw error;
    });
    const runtimes = await client.firstContact(() => this.inspectIndexes(plan), tasks.signal);

    await transport.open(
      runtimes.flatMap(({ openChannels }) => openChannels),
      tasks.signal,
    );
    if (runtimes.some(({ target }) => target.generation > generationOf(checkpoint.version)))
      await this.forgetProgress();
    await this.removeRetired(plan);
    await Promise.all([...plan.records].map(([name, record]) => records.set(name, record)));

    const generations = runtimes.map(({ target }) => target.found?.metadata?.generation ?? 0);
    const options = {
      transport,
      checkpoints: deployment.openCheckpoints(),
      log,
      source: config.source,
      outage: sourceOutage,
      indexes: runtimes.map((runtime) => runtime.captureSpec),
      chunkRows: config.chunkRows,
      throttle: new Throttle(config.maxRowsPerSecond),
      spoolDir,
      versionFloor: versionAfter(Math.max(generationOf(checkpoint.version), ...generations)),
    };
    const capture = (this.started = new Capture(options, tasks));
    this.runtimes = runtimes;
    tasks.run(() => capture.run());
    tasks.run((signal) => transport.supervise(signal));
    tasks.run((signal) => this.watchAliases(signal));
    for (const runtime of runtimes) tasks.run(() => runtime.run());
  }

  /** Resolves when every commit so far is searchable in these indexes, with all that it set off. */
  async searchable(runtimes: IndexRuntime[], signal: AbortSignal): Promise<void> {
    const healings = (): number => runtimes.reduce((sum, runtime) => sum + runtime.healings, 0);
    const semaphore = new Semaphore(maxConcurrentInspections);
    for (let before = -1; before !== healings();) {
      before = healings();
      await this.capture.published(
        runtimes.map((runtime) => runtime.indexCapture),
        signal,
      );
      await Promise.all(runtimes.map(({ sync }) => semaphore.use(() => sync.searchable(signal), signal)));
    }
  }

  private async inspectIndexes(plan: Plan): Promise<IndexRuntime[]> {
    const { config, client, records } = this.context;
    const { tasks } = this;
    const send: Send = (request) => client.send(request, tasks.signal);
    const context = {
      ...this.context,
      tasks,
      bulk: new BulkWriter(client),
      owner: config.owner,
      lacks: await findLackingFeatures(send),
      capture: () => this.capture,
      saveRecord: (index: string) => records.set(index, records.get(index)),
    };
    const semaphore = new Semaphore(maxConcurrentInspections);
    const inspect = async (runtime: IndexRuntime): Promise<IndexRuntime> => {
      const found = await runtime.target.inspect(send);
      runtime.wasEmpty = !found || (runtime.build.uuid === undefined && (await isEmpty(send, found.name)));
      await checkIngestPipeline(send, runtime.config);
      return runtime;
    };
    return Promise.all(
      plan.runtimes.map((each) => semaphore.use(() => inspect(new IndexRuntime(each, context)), tasks.signal)),
    );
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

  /** Frees what belonged to indexes that have left the file. The indexes stay. */
  private async removeRetired(plan: Plan): Promise<void> {
    const { records, lettersOf, log } = this.context;
    for (const name of records.names.filter((each) => !plan.records.has(each))) {
      const { live, next } = records.get(name) ?? {};
      for (const build of [live, next])
        if (build)
          await clearLetters(lettersOf(namesOf(name, build.number).captureName), () => true, this.tasks.signal);
      await records.set(name, undefined);
      log.info({ index: name }, 'This index is no longer in the pipeline file. It stays as it is');
    }
  }

  /** Notices a deleted index although nothing is being written. */
  private async watchAliases(signal: AbortSignal): Promise<never> {
    for (;;) {
      await sleep(aliasCheckIntervalMs, undefined, { signal });
      const aliasesByIndex = await readAliases((request) => this.context.client.request(request, signal));
      for (const { target } of this.runtimes) {
        const name = target.found?.name ?? '';
        const aliases = aliasesByIndex.get(name) ?? [];
        if (target.aliases.some((alias) => alias !== name && !aliases.includes(alias))) target.invalidate();
      }
    }
  }
}

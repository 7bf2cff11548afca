import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { Conduit } from '../transport/transport.js';
import { Capture } from '../capture/capture.js';
import { forgetCapture, forgetPosition, readCheckpoint } from '../capture/publish/outbox.js';
import { clearLetters, type DeadLetters } from '../indexer/dead-letters.js';
import { generationOf, versionAfter } from '../model/version.js';
import { UnloggedChangesError } from '../mysql/connection/preflight.js';
import { askSource } from '../mysql/connection/source.js';
import { BulkWriter } from '../elasticsearch/bulk-writer.js';
import type { SearchClient } from '../elasticsearch/client.js';
import { checkIngestPipeline, findLackingFeatures, isEmpty, type Send } from '../elasticsearch/indexes.js';
import { Slots } from '../support/condition.js';
import type { Outage } from '../support/outage.js';
import { TaskGroup } from '../support/task-group.js';
import { Throttle } from '../support/throttle.js';
import type { Config } from '../config/config.js';
import { namesOf, type IndexRecords } from './index-records.js';
import { Lane } from './index-runtime.js';
import { planLanes, type Plan } from './plan.js';

const aliasCheckIntervalMs = 5_000;
const maxConcurrentInspections = 8;

export interface RunContext {
  config: Config;
  conduit: Conduit;
  lettersOf: (feed: string) => DeadLetters;
  spoolDir: string;
  client: SearchClient;
  records: IndexRecords;
  sourceOutage: Outage;
  log: Logger;
}

/** Capture and the lanes, for one set of physical indexes. A reindex ends one run and starts the next. */
export class Run {
  readonly tasks: TaskGroup;
  lanes: Lane[] = [];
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
    const { config, conduit, client, records, sourceOutage, spoolDir, log } = this.context;
    const { tasks } = this;
    const checkpoint = readCheckpoint(conduit);
    const known = { records, position: checkpoint.position };
    const plan = await askSource(
      config.source,
      (session) => planLanes(session, config, known, log),
      tasks.signal,
      sourceOutage,
    ).catch(async (error: unknown) => {
      if (error instanceof UnloggedChangesError) await forgetPosition(conduit);
      throw error;
    });
    const lanes = await client.firstContact(() => this.inspectIndexes(plan), tasks.signal);

    await conduit.open(
      lanes.flatMap(({ openChannels }) => openChannels),
      tasks.signal,
    );
    if (lanes.some(({ target }) => target.generation > generationOf(checkpoint.version))) await this.forgetProgress();
    await this.removeRetired(plan);
    await Promise.all([...plan.records].map(([name, record]) => records.set(name, record)));

    const marked = lanes.map(({ target }) => target.found?.mark?.generation ?? 0);
    const options = {
      conduit,
      log,
      source: config.source,
      outage: sourceOutage,
      feeds: lanes.map((lane) => lane.feedSpec),
      chunkRows: config.chunkRows,
      throttle: new Throttle(config.maxRowsPerSecond),
      spoolDir,
      versionFloor: versionAfter(Math.max(generationOf(checkpoint.version), ...marked)),
    };
    const capture = (this.started = new Capture(options, tasks));
    this.lanes = lanes;
    tasks.run(() => capture.run());
    tasks.run((signal) => conduit.supervise(signal));
    tasks.run((signal) => this.watchAliases(signal));
    for (const lane of lanes) tasks.run(() => lane.run());
  }

  /** Resolves when every commit so far is searchable in these lanes, with all that it set off. */
  async searchable(lanes: Lane[], signal: AbortSignal): Promise<void> {
    const healings = (): number => lanes.reduce((sum, lane) => sum + lane.healings, 0);
    const slots = new Slots(maxConcurrentInspections);
    for (let before = -1; before !== healings();) {
      before = healings();
      await this.capture.published(
        lanes.map((lane) => lane.feed),
        signal,
      );
      await Promise.all(lanes.map(({ sync }) => slots.use(() => sync.searchable(signal), signal)));
    }
  }

  private async inspectIndexes(plan: Plan): Promise<Lane[]> {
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
    const slots = new Slots(maxConcurrentInspections);
    const inspect = async (lane: Lane): Promise<Lane> => {
      const found = await lane.target.inspect(send);
      lane.wasEmpty = !found || (lane.build.uuid === undefined && (await isEmpty(send, found.name)));
      await checkIngestPipeline(send, lane.config);
      return lane;
    };
    return Promise.all(plan.lanes.map((each) => slots.use(() => inspect(new Lane(each, context)), tasks.signal)));
  }

  /** The indexes have been written by a later run than the folder knows of. Its backlog would take them back in time. */
  private async forgetProgress(): Promise<void> {
    const { conduit, log } = this.context;
    const state = conduit.isEmbedded ? 'state folder' : 'state index';
    log.warn(`The ${state} is new, or older than the indexes. Reading every table again`);
    await conduit.discardBacklog(this.tasks.signal);
    await forgetCapture(conduit);
  }

  /** Frees what belonged to indexes that have left the file. The indexes stay. */
  private async removeRetired(plan: Plan): Promise<void> {
    const { records, lettersOf, log } = this.context;
    for (const name of records.names.filter((each) => !plan.records.has(each))) {
      const { live, next } = records.get(name) ?? {};
      for (const build of [live, next])
        if (build) await clearLetters(lettersOf(namesOf(name, build.number).feed), () => true, this.tasks.signal);
      await records.set(name, undefined);
      log.info({ index: name }, 'This index is no longer in the pipeline file. It stays as it is');
    }
  }

  /** Notices a deleted index although nothing is being written. */
  private async watchAliases(signal: AbortSignal): Promise<never> {
    const request = { method: 'GET', path: '/*-rowtide,*-rowtide-*/_alias' } as const;
    for (;;) {
      await sleep(aliasCheckIntervalMs, undefined, { signal });
      const answer = await this.context.client.request<Record<string, { aliases: object }>>(request, signal);
      for (const { target } of this.lanes) {
        const name = target.found?.name ?? '';
        const aliases = Object.keys(answer[name]?.aliases ?? {});
        if (target.aliases.some((alias) => alias !== name && !aliases.includes(alias))) target.doubt();
      }
    }
  }
}

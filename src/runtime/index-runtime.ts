import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Logger } from 'pino';
import type { CaptureSpec, RejectedRow } from '../capture/capture-spec.js';
import type { Capture } from '../capture/capture.js';
import type { IndexCapture } from '../capture/index-capture.js';
import type { Decision } from '../comparison/brake-state.js';
import type { IndexConfig } from '../config/index-config.js';
import { bindViews } from '../documents/bind-views.js';
import { namesFor } from '../documents/table-names.js';
import { TableView } from '../documents/table-view.js';
import type { BulkWriter } from '../elasticsearch/bulk-writer.js';
import { SinkError } from '../elasticsearch/client.js';
import { isEmpty, type FoundIndex, type Send } from '../elasticsearch/indexes.js';
import { checkIngestPipeline, misplacedFix, MisplacedError } from '../elasticsearch/ingest-pipeline.js';
import { claimedOf, type Claim } from '../elasticsearch/ownership.js';
import { MappingRefusedError, TargetIndex } from '../elasticsearch/target-index.js';
import { addLetters, type DeadLetter, type DeadLetters } from '../indexer/dead-letters.js';
import { IndexSync } from '../indexer/index-sync.js';
import { IndexWriter, upkeepIntervalMs } from '../indexer/index-writer.js';
import { documentId } from '../model/id.js';
import type { Session } from '../mysql/connection/session.js';
import { askSource } from '../mysql/connection/source.js';
import { RowtideError, type Advice } from '../support/errors.js';
import type { FairSlots } from '../support/fair-slots.js';
import { firstOf, TaskGroup } from '../support/task-group.js';
import type { Channel } from '../transport/transport.js';
import { Brake } from './brake.js';
import type { RunContext } from './context.js';
import type { DeliveredIndex, IndexDelivery } from './delivery.js';
import { channelOf, namesOf, type Build, type BuildNames } from './index-records.js';
import { Healer, RivalError } from './healer.js';
import { firstDocuments, tryIngestPipelines } from './ingest-trial.js';
import { LetterRetries } from './letter-retries.js';
import { recallLeftOut } from './recalled-columns.js';
import { RepairGate } from './repair-gate.js';
import { ResyncTarget } from './resync-target.js';
import type { ServerTrial } from './server-trial.js';
import { SourceSurvey } from './source-survey.js';
import { HeldError, Supervisor } from './supervisor.js';

/** Asked for once in a hold. Earlier writes may have gone astray too, or over other documents. */
const misplacedReason = 'an ingest pipeline has misplaced documents';

export interface IndexRuntimeContext extends RunContext {
  bulk: BulkWriter;
  lacks: Set<string>;
  /** For the refreshes of a wait, and for the brake's samples. */
  slots: FairSlots;
  serverTrial: ServerTrial;
  /** Those of the whole pipeline. */
  tasks: TaskGroup;
  capture(): Capture;
  /** The fingerprint of the source. */
  server(): string | undefined;
}

export interface IndexPlan {
  config: IndexConfig;
  build: Build;
  isLive: boolean;
  /** Whether this definition has worked on this index. If so, what is wrong holds the index, and is not refused. */
  hasRun: boolean;
  /** Whether the definition has yet to fit the tables once. Until then, a column that is missing is a typing error. */
  isUntried?: boolean;
  /** What its definition gave on the tables when it was tried. */
  views?: TableView[];
  /** What is wrong with an index that has run. */
  failure?: { error: unknown };
}

/** One physical index with all that leads to it: its capture, its topic and its consumer. It is the unit of failure. */
export class IndexRuntime implements DeliveredIndex {
  readonly config: IndexConfig;
  readonly build: Build;
  readonly isLive: boolean;
  readonly names: BuildNames;
  readonly channel: Channel;
  readonly log: Logger;
  readonly claim: Claim;
  readonly target: TargetIndex;
  readonly writer: IndexWriter;
  readonly deadLetters: DeadLetters;
  readonly delivery: IndexDelivery;
  readonly sync: IndexSync;
  readonly healer: Healer;
  readonly brake: Brake;
  readonly repairs: RepairGate;
  readonly supervisor: Supervisor;
  /** Whether a mapping that the sink refuses ends the pipeline, as it does for a new definition at the start. */
  isOnTrial = false;
  /** Since the start. */
  auditRepairs = 0;
  private readonly retries: LetterRetries;
  private wasEmpty = false;
  /** Ends when the runtime is retired. */
  private readonly life: TaskGroup;
  private work: TaskGroup | undefined;
  private isPaused = false;

  constructor(
    private readonly plan: IndexPlan,
    private readonly context: IndexRuntimeContext,
  ) {
    const { config, build, isLive } = plan;
    const { deployment, client, bulk, lacks } = context;
    this.config = config;
    this.build = build;
    this.claim = {
      owner: context.config.owner,
      known: build,
      get server() {
        return context.server();
      },
    };
    this.isLive = isLive;
    this.names = namesOf(config.name, build.number);
    const channel = (this.channel = channelOf(deployment, config.name, build.number));
    const { captureName, writeAlias } = this.names;
    const log = (this.log = context.log.child(isLive ? { index: config.name } : { index: config.name, reindex: true }));
    this.life = new TaskGroup(context.tasks.signal);

    const healer = (this.healer = new Healer(this, context));
    this.brake = new Brake(this, context);
    this.repairs = new RepairGate(this, this.brake, client);
    const issued = (): number => context.capture().version;
    const target = (this.target = new TargetIndex(config, {
      client,
      lacks,
      log,
      writeAlias,
      isLive,
      claim: this.claim,
      writer: deployment.writer,
      issued,
      onOutdated: (reason, inference) => healer.heal(reason, undefined, inference),
      admit: (found, signal) => this.brake.admit(found, signal),
    }));
    const versions = {
      issued,
      onForeign: (version: number) => healer.onForeign(version),
      onOutranked: () => this.retries.onOutranked(),
    };
    this.writer = new IndexWriter(target, bulk, versions, deployment.openLateWrites(captureName));
    this.deadLetters = context.lettersOf(captureName);
    this.retries = new LetterRetries(
      this.deadLetters,
      (letter) =>
        context.capture().reread(this.indexCapture, { database: letter.database, name: letter.table }, letter),
      (signal) => this.repairs.permitRetries(signal),
    );
    this.delivery = deployment.deliveryOf(this);
    this.sync = new IndexSync({ transport: deployment.transport, channel, client, target });
    const work = {
      run: (signal: AbortSignal) => this.run(signal),
      check: (signal: AbortSignal) => this.check(signal),
      isFatal: (error: unknown) => this.isFatal(error),
    };
    this.supervisor = new Supervisor(config.name, work, log);
  }

  /** Aborts when it has been replaced or removed, or the pipeline stops. */
  get signal(): AbortSignal {
    return this.life.signal;
  }

  get indexCapture(): IndexCapture {
    const indexCapture = this.context.capture().indexes.get(this.names.captureName);
    if (!indexCapture) throw new Error(`Capture has no index ${this.names.captureName}.`);
    return indexCapture;
  }

  get captureSpec(): CaptureSpec {
    const { names, config, sync, target, writer, deadLetters, log } = this;
    const resyncs = new ResyncTarget({ config, client: this.context.client, target, writer, sync, deadLetters });
    const { document } = config;
    const warn = ({ problem, fix }: Advice): void => log.warn({ fix }, problem);
    const observer = { onMissing: warn, onAdvice: warn, onRetyped: () => target.invalidate(), keepsViews: true };
    return {
      name: names.captureName,
      topic: names.topic,
      showsBefore: this.delivery.showsBefore,
      definition: this.build.fingerprint,
      scope: config.scope,
      tables: document.tables,
      namesFor: (root, lookUp) => namesFor(document, root, lookUp),
      ids: config.ids,
      log,
      bind: (root, lookUp) => bindViews(document, root, lookUp, observer, this.context.records.columns),
      sink: {
        wasEmpty: this.wasEmpty,
        backlog: () => this.backlog,
        expect: (views) => target.expect(views.filter((view) => view instanceof TableView)),
        settled: (signal) => sync.settled(signal),
        findEqual: (...args) => resyncs.findEqual(...args),
        sweep: (...args) => resyncs.sweep(...args),
        reject: (rows, signal) => this.reject(rows, signal),
      },
    };
  }

  get backlog(): number {
    return this.context.deployment.transport.backlog(this.channel)?.messages ?? 0;
  }

  /** Looks at the index before the start, and changes nothing. @throws what is wrong, unless the index has run */
  async inspect(send: Send): Promise<void> {
    try {
      const found = await this.target.inspect(send);
      this.wasEmpty = !found || (this.build.uuid === undefined && (await isEmpty(send, found.name)));
      this.recallLeftOut(found, this.plan.views ?? []);
      await this.sampleTransform(this.plan.views ?? [], this.signal);
      await checkIngestPipeline(send, this.config);
      await tryIngestPipelines(send, this, this.context.config.source, this.context.records.columns, this.signal);
    } catch (error) {
      if (!(error instanceof RowtideError) || !this.plan.hasRun) throw error;
      this.plan.failure ??= { error };
    }
  }

  /** Starts its work, or takes it up again after `pause`. */
  start(): void {
    const { failure } = this.plan;
    if (!failure) this.plan.isUntried = false;
    const work = (this.work = new TaskGroup(this.signal));
    this.plan.failure = undefined;
    this.isPaused = false;
    if (failure?.error instanceof MisplacedError) work.run(() => this.healer.heal(misplacedReason));
    work.run((signal) => this.supervisor.run(signal, failure));
    this.context.tasks.run(() => work.ended());
  }

  /** Ends all writes to the index, those of other processes too. */
  async pause(signal: AbortSignal): Promise<void> {
    this.isPaused = true;
    await this.endWork();
    await this.delivery.end(signal);
  }

  /** Ends this process's part for good. What the index is owed stays with capture. */
  async retire(): Promise<void> {
    this.life.stop();
    await this.endWork();
  }

  /** Resolves when all that the stream has read by now is searchable, with all that it set off. @throws HeldError */
  searchable(signal: AbortSignal): Promise<void> {
    return this.caughtUp((own) => this.context.slots.use({}, (timed) => timed(this.sync.searchable(own)), own), signal);
  }

  /** Like `searchable`, for a reader that gets documents by their ids. */
  applied(signal: AbortSignal): Promise<void> {
    return this.caughtUp((own) => this.sync.settled(own), signal);
  }

  /** The decision that is open once the brake has judged all that is waiting for it. */
  async decision(signal: AbortSignal): Promise<Decision | undefined> {
    await this.supervisor
      .whileRunning((running) => this.brake.judged(running), signal)
      .catch((error: unknown) => {
        if (!(error instanceof HeldError)) throw error;
      });
    return this.brake.decision;
  }

  /** Records that this index is the pipeline's own, for as long as its metadata names no other owner than now. */
  async noteClaimed(found: FoundIndex): Promise<void> {
    const { build, config, context } = this;
    const claimed = claimedOf(found, this.claim.owner);
    if (isDeepStrictEqual(build.claimed, claimed)) return;
    build.claimed = claimed;
    await context.records.set(config.name, context.records.get(config.name));
  }

  hasTables(signal: AbortSignal): Promise<boolean> {
    return this.context.capture().hasTables(this.indexCapture, signal);
  }

  /** Gives up the changes that are waiting for the index, for a resync. */
  async shedBacklog(): Promise<void> {
    const { work } = this;
    await this.endWork();
    await this.healer.heal('its backlog had used up the disk budget, which the other indexes need');
    if (!this.signal.aborted) await this.delivery.discard?.();
    if (!this.signal.aborted && !this.isPaused && this.work === work) this.start();
  }

  private async caughtUp(settle: (signal: AbortSignal) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { healer, retries, brake } = this;
    const requests = (): number => healer.requests + retries.urgentRequests;
    let isBlocked = false;
    const catchUp = async (running: AbortSignal): Promise<void> => {
      for (let before = -1; before !== requests();) {
        before = requests();
        await brake.judged(running);
        await this.context.capture().published(this.indexCapture, running);
        await settle(running);
        await retries.retryOutranked(running);
      }
    };
    const block = (running: AbortSignal): Promise<unknown> => brake.blocks(running).then(() => (isBlocked = true));
    await this.supervisor.whileRunning((running) => firstOf(running, catchUp, block), signal);
    if (isBlocked) brake.check();
  }

  private async run(stop: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(stop);
    tasks.run((signal) => this.context.capture().serve(this.indexCapture, signal));
    tasks.run((signal) => this.delivery.run(signal));
    tasks.run((signal) => this.retries.run(signal));
    tasks.run((signal) => this.brake.run(signal));
    tasks.run(async (signal) => {
      for (;;) {
        await sleep(upkeepIntervalMs, undefined, { signal });
        if (this.target.canBePrepared) await this.target.prepare(0, signal);
        await this.writer.repeatDeletes(signal);
      }
    });
    await tasks.ended().catch(async (error: unknown) => {
      if (error instanceof MisplacedError && this.supervisor.hold?.fix !== misplacedFix)
        await this.healer.heal(misplacedReason);
      if (!(error instanceof SinkError)) throw error;
      throw new RowtideError(`The sink answered: ${error.message}`, 'Correct that on the server.');
    });
  }

  private async check(signal: AbortSignal): Promise<void> {
    const { config, target, log } = this;
    const { client } = this.context;
    // What follows has the tables read again, which holds up the weighing of other indexes.
    this.brake.refuseWrites();
    const survey = async (session: Session): Promise<TableView[]> =>
      (await SourceSurvey.take(session, [config], this.context.records.columns)).viewsOf(
        config,
        !this.plan.isUntried,
        log,
      );
    const views = await askSource(this.context.config.source, survey, signal, this.indexCapture.outage);
    const send: Send = (request) => client.request(request, signal);
    this.recallLeftOut(await target.inspect(send), views);
    await this.sampleTransform(views, signal);
    // An account that may not ask about pipelines gets a 403, which is no outage to wait out.
    const once: Send = (request) => client.send(request, signal);
    await checkIngestPipeline(once, config);
    await tryIngestPipelines(once, this, this.context.config.source, this.context.records.columns, signal);
    this.plan.isUntried = false;
    this.context.capture().change([this.captureSpec], []);
    await this.brake.permitWrites(signal);
  }

  private recallLeftOut(found: FoundIndex | undefined, views: TableView[]): void {
    const isStateLost = this.build.uuid === undefined;
    if (found?.metadata && this.isLive && !this.target.hasBeenReady && (isStateLost || this.plan.isUntried))
      recallLeftOut(this.context.records.columns, views, found, isStateLost);
  }

  private async sampleTransform(views: TableView[], signal: AbortSignal): Promise<void> {
    const { config, target, context } = this;
    if (!this.isLive || !target.predatesTransform(views)) return;
    const sample = await firstDocuments(config, context.config.source, context.records.columns, signal);
    target.sample = sample.map(({ transformed }) => transformed);
  }

  private isFatal(error: unknown): boolean {
    return (
      error instanceof RivalError ||
      (this.isOnTrial && error instanceof MappingRefusedError && !this.target.hasBeenReady)
    );
  }

  private async endWork(): Promise<void> {
    this.work?.stop();
    await this.work?.ended().catch(() => undefined);
  }

  private async reject(rows: RejectedRow[], signal: AbortSignal): Promise<void> {
    const letters = rows.map(({ table, key, routing, version, reason }): DeadLetter => {
      const row = { database: table.database, table: table.name, key, version };
      return {
        index: this.config.name,
        id: documentId(key),
        routing,
        ...row,
        reason,
        rejectedAt: Date.now(),
        document: 'null',
      };
    });
    await addLetters(this.deadLetters, letters, this.log, signal);
  }
}

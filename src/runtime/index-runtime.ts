import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import type { CaptureSpec } from '../capture/capture-spec.js';
import type { Capture } from '../capture/capture.js';
import type { IndexCapture } from '../capture/index-capture.js';
import type { IndexConfig } from '../config/index-config.js';
import { joinsOf } from '../documents/definition.js';
import { TableView } from '../documents/table-view.js';
import type { BulkWriter } from '../elasticsearch/bulk-writer.js';
import type { SearchClient } from '../elasticsearch/client.js';
import type { Owner } from '../elasticsearch/indexes.js';
import { TargetIndex } from '../elasticsearch/target-index.js';
import type { DeadLetters } from '../indexer/dead-letters.js';
import { IndexSync } from '../indexer/index-sync.js';
import { IndexWriter, upkeepIntervalMs } from '../indexer/index-writer.js';
import { generationOf, maxAdoptableVersion, versionAfter } from '../model/version.js';
import { RowtideError, type Advice } from '../support/errors.js';
import { TaskGroup } from '../support/task-group.js';
import type { Channel, OpenChannel } from '../transport/transport.js';
import type { DeliveredIndex, IndexDelivery } from './delivery.js';
import type { Deployment } from './deployment.js';
import { channelsOf, namesOf, type Build, type BuildNames } from './index-records.js';

export interface IndexRuntimeContext {
  deployment: Deployment;
  lettersOf: (captureName: string) => DeadLetters;
  client: SearchClient;
  bulk: BulkWriter;
  owner: Owner;
  lacks: Set<string>;
  log: Logger;
  tasks: TaskGroup;
  capture(): Capture;
  /** Stores the index's record, of which the build is a part. */
  saveRecord(index: string): Promise<void>;
}

export interface IndexPlan {
  config: IndexConfig;
  build: Build;
  isLive: boolean;
  /** Whether the state folder's knowledge of the index goes for the source at hand. */
  isSameSource: boolean;
}

/** One physical index with all that leads to it: its capture, its topics and its consumer. */
export class IndexRuntime implements DeliveredIndex {
  readonly config: IndexConfig;
  readonly build: Build;
  readonly isLive: boolean;
  readonly names: BuildNames;
  readonly log: Logger;
  readonly target: TargetIndex;
  readonly writer: IndexWriter;
  readonly deadLetters: DeadLetters;
  readonly delivery: IndexDelivery;
  readonly sync: IndexSync;
  wasEmpty = false;
  /** How often it has found the index other than it left it, and asked for a resync. */
  healings = 0;
  readonly channels: { rows: Channel; rereads: Channel };
  private readonly tasks: TaskGroup;

  constructor(
    { config, build, isLive, isSameSource }: IndexPlan,
    private readonly context: IndexRuntimeContext,
  ) {
    const { deployment, client, bulk } = context;
    const { transport } = deployment;
    this.config = config;
    this.build = build;
    this.isLive = isLive;
    this.names = namesOf(config.name, build.number);
    this.channels = channelsOf(deployment, config.name, build.number);
    const { captureName, writeAlias } = this.names;
    const log = (this.log = context.log.child(isLive ? { index: config.name } : { index: config.name, reindex: true }));
    this.tasks = new TaskGroup(context.tasks.signal);

    const knownUuid = isSameSource ? build.uuid : undefined;
    const onAnotherIndex = (uuid: string): Promise<void> => this.onAnotherIndex(uuid);
    const target = (this.target = new TargetIndex(config, {
      ...context,
      writer: deployment.writer,
      log,
      writeAlias,
      isLive,
      knownUuid,
      onAnotherIndex,
    }));
    const versions = {
      issued: () => context.capture().version,
      onForeign: (version: number) => this.onForeign(version),
    };
    const writer = (this.writer = new IndexWriter(target, bulk, versions));
    const deadLetters = (this.deadLetters = context.lettersOf(captureName));
    this.delivery = deployment.deliveryOf(this);
    this.sync = new IndexSync({ transport, channel: this.channels.rows, client, target, writer, deadLetters });
  }

  get indexCapture(): IndexCapture {
    const indexCapture = this.context.capture().indexes.get(this.names.captureName);
    if (!indexCapture) throw new Error(`Capture has no feed ${this.names.captureName}.`);
    return indexCapture;
  }

  get captureSpec(): CaptureSpec {
    const { names, config, sync, target, deadLetters, log } = this;
    const { document } = config;
    const warn = ({ problem, fix }: Advice): void => log.warn({ fix }, problem);
    return {
      name: names.captureName,
      topic: names.topic,
      showsBefore: this.delivery.showsBefore,
      rereads: this.channels.rereads,
      definition: this.build.fingerprint,
      tables: document.tables,
      embedded: joinsOf(document).map(({ table }) => table),
      ids: config.ids,
      log,
      bind: (table, embedded) => new TableView(table, embedded, document, { onMissing: warn, onAdvice: warn }),
      sink: {
        wasEmpty: this.wasEmpty,
        hasDeadLetters: async (signal) => (await deadLetters.count(signal)) > 0,
        expect: (views) => target.expect(views.filter((view) => view instanceof TableView)),
        settled: (signal) => sync.settled(signal),
        sweep: (version, signal) => sync.sweep(version, signal),
        findHolders: (search, onPage, signal) => sync.findHolders(search, onPage, signal),
      },
    };
  }

  get openChannels(): OpenChannel[] {
    return [this.delivery.channel, this.channels.rereads];
  }

  async run(): Promise<void> {
    this.tasks.run((signal) => this.delivery.run(signal));
    this.tasks.run(async (signal) => {
      for (;;) {
        await sleep(upkeepIntervalMs, undefined, { signal });
        if (this.target.canBePrepared) await this.target.prepare(0, signal);
        await this.writer.repeatDeletes(signal);
      }
    });
    await this.tasks.ended();
  }

  /** Ends all writes to the index. */
  async stop(signal: AbortSignal): Promise<void> {
    this.tasks.stop();
    await this.tasks.ended();
    await this.delivery.end(signal);
  }

  /** Makes capture's versions higher than one that the index holds. */
  outrank(version: number): void {
    if (version > maxAdoptableVersion) {
      throw new RowtideError(
        `Index ${this.config.name} holds a document with version ${version}, which is beyond what Rowtide can outrank.`,
        'Delete the index. Rowtide then builds it again.',
      );
    }
    const capture = this.context.capture();
    if (version > capture.version) capture.raiseVersion(versionAfter(generationOf(version)));
  }

  private onAnotherIndex(uuid: string): Promise<void> {
    const known = this.build.uuid;
    return known === undefined || known === uuid
      ? this.record(uuid)
      : this.heal('the index was deleted or replaced', uuid);
  }

  private async onForeign(version: number): Promise<void> {
    const { signal } = this.tasks;
    const { client } = this.context;
    const found = await this.target.inspect((request) => client.request(request, signal));
    if (version <= this.context.capture().version) return;
    if ((found?.metadata?.generation ?? 0) > generationOf(this.context.capture().version)) {
      throw new RowtideError(
        `Another Rowtide, with another state folder, writes to the index ${this.config.name}.`,
        'Run one process for a pipeline.',
      );
    }
    this.outrank(version);
    await this.heal('it holds a version that Rowtide did not issue', found?.uuid ?? '');
  }

  /**
   * This does not wait for the request to be stored: that can need room which only writes to this index would free.
   * Until it is stored, the record names no index, so that a restart would ask for the resync again.
   */
  async heal(reason: string, uuid: string): Promise<void> {
    const healing = ++this.healings;
    const forgotten = this.forgetIndex();
    this.tasks.run(async () => {
      await this.context.capture().resync(this.names.captureName, reason);
      if (healing === this.healings) await this.record(uuid);
    });
    await forgotten;
  }

  forgetIndex(): Promise<void> {
    return this.record('');
  }

  private record(uuid: string): Promise<void> {
    this.build.uuid = uuid;
    return this.context.saveRecord(this.config.name);
  }
}

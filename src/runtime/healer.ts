/**
 * Guarantees that once an index is known to lack writes that the pipeline took for done, that is made up for, even if
 * the process is killed the next moment.
 *
 * A loss of unknown extent is answered by a resync. Until that request is stored, the index's record names no physical
 * index, so a restart asks for it again.
 */
import type { Capture } from '../capture/capture.js';
import type { IndexCapture } from '../capture/index-capture.js';
import type { Inference } from '../comparison/brake-state.js';
import type { SearchClient } from '../elasticsearch/client.js';
import type { ShardHistories } from '../elasticsearch/index-identity.js';
import { isClaimed, type Claim } from '../elasticsearch/ownership.js';
import type { TargetIndex } from '../elasticsearch/target-index.js';
import { generationOf, maxAdoptableVersion, versionAfter } from '../model/version.js';
import { RowtideError } from '../support/errors.js';
import type { TaskGroup } from '../support/task-group.js';
import type { Build, IndexRecords } from './index-records.js';

/** Two pipelines that write to one index would undo each other's work, so the older one ends. */
export class RivalError extends RowtideError {}

export interface HealedIndex {
  readonly config: { name: string };
  readonly build: Build;
  readonly claim: Claim;
  readonly target: TargetIndex;
  readonly indexCapture: IndexCapture;
  /** Aborts when the index has been retired. */
  readonly signal: AbortSignal;
}

export interface HealerContext {
  client: SearchClient;
  records: IndexRecords;
  tasks: TaskGroup;
  capture(): Capture;
}

export class Healer {
  /** Rises whenever it has asked capture for something. */
  requests = 0;
  private resyncs = 0;
  private knownUuid: string | undefined;

  constructor(
    private readonly index: HealedIndex,
    private readonly context: HealerContext,
  ) {
    this.knownUuid = index.build.uuid;
  }

  /**
   * A running snapshot is given up, because what it has written or found right may be lost.
   * @param inference given unless the resync only makes up for lost writes
   */
  heal(reason: string, uuid = this.index.target.found?.uuid ?? '', inference?: Inference): Promise<void> {
    if (this.index.signal.aborted) return this.forgetIndex();
    const { indexCapture } = this.index;
    indexCapture.resync(reason, inference);
    indexCapture.owed.startOver();
    return this.storeResync(uuid);
  }

  /** Makes the next run that uses the index begin with a resync. */
  forgetIndex(): Promise<void> {
    return this.record('');
  }

  /** Makes capture's versions higher than one that the index holds. */
  outrank(version: number): void {
    if (version > maxAdoptableVersion) {
      throw new RowtideError(
        `Index ${this.index.config.name} holds a document with version ${version}, which is beyond what Rowtide can outrank.`,
        'Delete the index. Rowtide then builds it again.',
      );
    }
    const capture = this.context.capture();
    if (version > capture.version) capture.raiseVersion(versionAfter(generationOf(version)));
  }

  /** Makes the owner that an index has had so far notice that it has been taken over. */
  outrankGeneration(generation: number): void {
    this.context.capture().raiseVersion(versionAfter(generation));
  }

  /** Told which physical index stands behind the name. */
  async noteIndex(uuid: string): Promise<void> {
    const former = this.knownUuid;
    this.knownUuid = uuid;
    if (former === uuid) return;
    await (former === undefined ? this.record(uuid) : this.heal('the index was deleted or replaced', uuid, 'index'));
  }

  /** @throws RivalError if a later start of this pipeline has written to the index */
  checkGeneration(generation: number): void {
    if (generation <= generationOf(this.context.capture().version)) return;
    throw new RivalError(
      `Another Rowtide, with another state folder, writes to the index ${this.index.config.name}.`,
      'Run one process for a pipeline.',
    );
  }

  /** @returns whether the index has lost documents */
  async onHistories(found: ShardHistories): Promise<boolean> {
    const { build, target } = this.index;
    if (found.uuid !== target.found?.uuid) return false;
    const known = build.histories?.uuid === found.uuid ? build.histories.shards : {};
    const others = Object.keys(found.shards).filter((shard) => known[shard] !== found.shards[shard]);
    if (others.length === 0) return false;
    build.histories = { uuid: found.uuid, shards: { ...known, ...found.shards } };
    if (!others.some((shard) => shard in known)) return this.record(build.uuid).then(() => false);
    // Its mapping and its metadata may be older too.
    target.invalidate();
    await this.heal(
      'the index was restored from a snapshot, or a shard of it has lost its documents',
      undefined,
      'index',
    );
    return true;
  }

  async onForeign(version: number): Promise<void> {
    const { index, context } = this;
    const found = await index.target.inspect((request) => context.client.request(request, index.signal));
    if (version <= context.capture().version) return;
    // An index that another pipeline has taken is held, at the next write.
    if (found && !isClaimed(found, index.claim)) return index.target.invalidate();
    this.checkGeneration(found?.metadata?.generation ?? 0);
    this.outrank(version);
    index.indexCapture.resync('it holds a version that Rowtide did not issue', 'index');
    await this.storeResync(found?.uuid ?? '');
  }

  /** This does not wait for the request to be stored: that can need room which only writes to this index would free. */
  private async storeResync(uuid: string): Promise<void> {
    const resync = ++this.resyncs;
    this.requests++;
    const forgotten = this.forgetIndex();
    this.context.tasks.run(async (signal) => {
      await this.context.capture().flush(signal);
      if (resync === this.resyncs) await this.record(uuid);
    });
    await forgotten;
  }

  private record(uuid: string | undefined): Promise<void> {
    const { records } = this.context;
    const { build, config } = this.index;
    build.uuid = uuid;
    return records.set(config.name, records.get(config.name));
  }
}

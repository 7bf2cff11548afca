import type { BulkWriter, WriteOutcome } from '../elasticsearch/bulk-writer.js';
import { Bulk, type BulkWrite } from '../elasticsearch/bulk.js';
import { SinkError } from '../elasticsearch/client.js';
import { getDocuments } from '../elasticsearch/documents.js';
import type { Send } from '../elasticsearch/indexes.js';
import { Placement } from '../elasticsearch/placement.js';
import { generationOf } from '../model/version.js';
import type { Outage } from '../support/outage.js';
import { LateWrites, type LateWriteStore } from './late-writes.js';

/** How often `repeatDeletes` is to be called. */
export const upkeepIntervalMs = 2_000;

/** Capture's side of versions. */
export interface VersionSource {
  /** The highest that has been issued. */
  readonly issued: () => number;
  /** Deals with a document whose version is higher still: someone else has written it. */
  readonly onForeign: (version: number) => Promise<void>;
  /** Told once a write that was refused for its version has been stored as a dead letter. */
  readonly onOutranked: () => void;
}

export interface WriteTarget {
  readonly writeAlias: string;
  readonly outage: Outage;
  readonly options: { ingestPipeline?: string };
  /** Known only in the process that prepares the index. */
  readonly found?: { uuid: string } | undefined;
  /** Returns when the index may get versions of this generation. */
  prepare(generation: number, signal: AbortSignal): Promise<void>;
  /** Told when the index was not there. */
  invalidate(): void;
}

/** Every write to one index goes through here, so that none comes before the index is ready for it. */
export class IndexWriter {
  readonly outage: Outage;
  private readonly lateWrites: LateWrites;
  private readonly placement: Placement;

  constructor(
    private readonly target: WriteTarget,
    private readonly bulkWriter: BulkWriter,
    readonly versions: VersionSource,
    lateWriteStore: LateWriteStore,
  ) {
    this.lateWrites = new LateWrites(lateWriteStore);
    this.outage = target.outage;
    this.placement = new Placement(bulkWriter, {
      alias: target.writeAlias,
      ingestPipeline: target.options.ingestPipeline,
      onUnknownOutcome: (write) => this.lateWrites.add(write),
    });
  }

  async write(bulk: Bulk, signal: AbortSignal): Promise<WriteOutcome[]> {
    if (bulk.length === 0) return [];
    await this.target.prepare(generationOf(bulk.newestVersion), signal);
    await this.lateWrites.load(signal);
    const outcomes = await this.placement.write(bulk, signal);
    await this.deleteDropped(bulk, outcomes, signal);

    let conflicting = 0;
    let obstacle: string | undefined;
    outcomes.forEach((outcome, at) => {
      if (outcome.kind === 'applied' && this.lateWrites.hasUnknownOutcomes) this.lateWrites.noteApplied(bulk.at(at));
      else if (outcome.kind === 'outdated') conflicting = Math.max(conflicting, outcome.version);
      else if (outcome.kind === 'no-index') this.target.invalidate();
      else if (outcome.kind === 'later') obstacle = outcome.reason;
    });
    await this.lateWrites.save(signal);
    if (obstacle === undefined) this.outage.end();
    else this.outage.report(obstacle);
    await this.noteVersions([conflicting]);
    return outcomes;
  }

  /** Takes note of versions that the index holds. */
  async noteVersions(versions: number[]): Promise<void> {
    const highest = versions.reduce((a, b) => Math.max(a, b), 0);
    if (highest > this.versions.issued()) await this.versions.onForeign(highest);
  }

  /**
   * Of writes that were refused as outdated, says which may have left their document wrong. A delete has not if the
   * document is gone. Neither has any write whose id has since gone to another routing on the same shard.
   */
  async findOutranked(writes: BulkWrite[], signal: AbortSignal): Promise<boolean[]> {
    const send: Send = (request) => this.bulkWriter.client.send(request, signal);
    try {
      const found = await getDocuments(send, this.target.writeAlias, writes, false);
      return writes.map(({ source, routing }, at) =>
        found[at] ? found[at].routing === routing : source !== undefined,
      );
    } catch (error) {
      if (error instanceof SinkError) return writes.map(() => true);
      throw error;
    }
  }

  /** For writes that no message would bring back. */
  async writeAll(writes: BulkWrite[], signal: AbortSignal): Promise<void> {
    for (let left = writes; ;) {
      const outcomes = await this.writeOnce(left, signal);
      left = left.filter((_, at) => outcomes[at]?.kind === 'later');
      if (left.length === 0) return;
      await this.outage.backOff(signal);
    }
  }

  async repeatDeletes(signal: AbortSignal): Promise<void> {
    await this.lateWrites.load(signal);
    await this.writeOnce(this.lateWrites.deletesToRepeat(), signal);
    await this.lateWrites.save(signal);
  }

  /** A row whose document is dropped has none, as under a filter. The outcome of each delete replaces that of its write. */
  private async deleteDropped(bulk: Bulk, outcomes: WriteOutcome[], signal: AbortSignal): Promise<void> {
    if (!outcomes.some(({ kind }) => kind === 'dropped')) return;
    const dropped = outcomes.flatMap(({ kind }, at) => (kind === 'dropped' ? at : []));
    const deleted = await this.writeOnce(
      dropped.map((at) => ({ ...bulk.at(at), source: undefined })),
      signal,
    );
    dropped.forEach((at, each) => {
      const outcome = deleted[each]!;
      outcomes[at] = outcome.kind === 'applied' ? { ...outcome, wasDropped: true } : outcome;
    });
  }

  private writeOnce(writes: BulkWrite[], signal: AbortSignal): Promise<WriteOutcome[]> {
    const bulk = new Bulk(writes);
    return this.write(bulk, signal).finally(() => bulk.release());
  }
}

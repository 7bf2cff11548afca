/**
 * Guarantees that a change which is still on its way is not taken for a difference.
 *
 * A difference counts only if it is seen between two moments at which the pipeline has caught up, and if nothing was
 * published for its document from before the first of them until the second.
 */
import type { Unproven } from '../../comparison/audit-state.js';
import type { BuiltDocument } from '../../comparison/built-documents.js';
import type { Difference } from '../../comparison/comparison.js';
import { isUnsteady } from '../../comparison/harm.js';
import { serverErrorOf } from '../../mysql/connection/source-errors.js';
import type { IndexRuntime } from '../../runtime/index-runtime.js';
import type { Run } from '../../runtime/run.js';
import { RowtideError } from '../../support/errors.js';

/** A look during which more documents than this are published is repeated. */
const maxObservedIds = 200_000;

export interface Look {
  differences: Difference[];
  /** Of those, the ones that differ only in fields that come out differently each time, such as the time of day. */
  unsteady?: Set<Difference>;
}

export class LiveIndex {
  private views: unknown[] = [];
  private hasRepaired = false;

  constructor(
    private readonly run: Run,
    private readonly runtime: IndexRuntime,
    private readonly cause: 'audit' | 'repair',
    private readonly signal: AbortSignal,
  ) {}

  /** Stays the same object for as long as capture has the same definitions of the index's tables. */
  get schema(): unknown {
    const views = [...this.runtime.indexCapture.views.values()];
    if (views.length !== this.views.length || views.some((view, at) => view !== this.views[at])) this.views = views;
    return this.views;
  }

  async hasOtherSchemaThan(schema: unknown, error: unknown): Promise<boolean> {
    if (serverErrorOf(error) !== undefined || error instanceof RowtideError) await this.catchUp();
    return this.schema !== schema;
  }

  /** Looks again, and keeps only the differences that no change accounts for. */
  async confirm<T extends Look>(look: (isAfresh: boolean) => Promise<T>): Promise<T> {
    // A look notes each id that is published meanwhile, which must not be those of a whole backlog.
    await this.catchUp();
    const second = await this.lookUndisturbed(look, false);
    if (second.differences.length === 0) return second;
    const third = await this.lookUndisturbed(look, true);
    const earlier = new Map(second.differences.map(({ id, row }) => [id, row?.json]));
    const unsteady = third.differences.filter(({ id, row, fields }) => isUnsteady(earlier.get(id), row?.json, fields));
    return { ...third, unsteady: new Set(unsteady) };
  }

  async obstacleToProof(): Promise<Unproven | undefined> {
    const { deadLetters, target } = this.runtime;
    if ((await deadLetters.count(this.signal)) > 0) return 'dead letters';
    return target.conflicts.length > 0 ? 'mapping differs' : undefined;
  }

  async rewrite(rows: BuiltDocument[]): Promise<void> {
    for (const row of rows) this.run.capture.reread(this.runtime.indexCapture, row.table, row);
    if (rows.length > 0) await this.catchUp();
  }

  /** @returns those that the brake has let through */
  async repair(found: Difference[]): Promise<Difference[]> {
    const { run, runtime, signal } = this;
    const differences = await runtime.repairs.sift(found, this.cause, signal);
    if (differences.length === 0) return [];
    if (!this.hasRepaired) run.capture.distrustKeys(runtime.indexCapture);
    this.hasRepaired = true;
    for (const { row, version = 0 } of differences) {
      runtime.healer.outrank(version);
      if (row) run.capture.reread(runtime.indexCapture, row.table, row);
    }
    // At the version that was seen, a delete cannot touch what the stream has written since.
    const deletes = differences.flatMap(({ id, routing, row, version = 0 }) => (row ? [] : { id, routing, version }));
    await runtime.writer.writeAll(deletes, signal);
    await run.searchable(runtime, signal);
    return differences;
  }

  /** @param isThorough also rules out DDL that was kept out of the binlog, and commits that are not visible yet */
  private async lookUndisturbed<T extends Look>(
    look: (isAfresh: boolean) => Promise<T>,
    isThorough: boolean,
  ): Promise<T> {
    const { capture } = this.run;
    const { indexCapture } = this.runtime;
    if (isThorough) capture.distrustSchemas(indexCapture);
    for (;;) {
      const published = new Set<string>();
      let isOverrun = false;
      const observe = (id: string): void => {
        if (isOverrun) return;
        isOverrun = published.add(id).size > maxObservedIds;
        if (isOverrun) published.clear();
      };
      const { wantedAt } = indexCapture.state;
      indexCapture.observers.add(observe);
      try {
        await Promise.all([this.catchUp(), isThorough && capture.visible(this.signal)]);
        const found = await look(isThorough);
        if (found.differences.length === 0) return found;
        await this.catchUp();
        // A resync deletes without publishing.
        if (isOverrun || indexCapture.state.wantedAt !== wantedAt) continue;
        return { ...found, differences: found.differences.filter(({ id }) => !published.has(id)) };
      } finally {
        indexCapture.observers.delete(observe);
      }
    }
  }

  async catchUp(): Promise<void> {
    await this.run.capture.caughtUp(this.signal);
    await this.runtime.applied(this.signal);
  }
}

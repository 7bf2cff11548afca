/**
 * Keeps a load as little ahead of its index as keeps that index busy.
 *
 * A live change queues up behind the chunks that are not yet applied: in the broker, and in the search server, where
 * it can be a change of any index. So only a few chunks are on their way. They get smaller while the load has to wait
 * for the index, and larger while it does not, as with a distant source, where each chunk costs some round trips.
 */

const maxUnappliedChunks = 3;
const step = 1.5;

export interface ChunkRows {
  least: number;
  /** It goes before `least`. */
  most: number;
}

export class RunAhead {
  /** How many the next chunk should have. */
  rows: number;
  private readonly unapplied: { applied: Promise<void>; isDone: boolean }[] = [];
  private chunksSinceWait = maxUnappliedChunks;

  constructor(private readonly limits: ChunkRows) {
    this.rows = limits.most;
  }

  /** Takes note of a chunk that has been published, and resolves when another may follow. */
  async add(applied: Promise<void>): Promise<void> {
    const chunk = { applied, isDone: false };
    // It fails only by an abort, which the caller's next await meets as well.
    applied.then(
      () => (chunk.isDone = true),
      () => undefined,
    );
    if (this.unapplied.push(chunk) <= maxUnappliedChunks) return;
    const oldest = this.unapplied.shift()!;
    // Chunks are often applied two at a time, so one that needed no wait says little.
    this.chunksSinceWait = oldest.isDone ? this.chunksSinceWait + 1 : 0;
    const wanted = this.chunksSinceWait > maxUnappliedChunks ? this.rows * step : this.rows / step;
    this.rows = Math.min(Math.max(Math.round(wanted), this.limits.least), this.limits.most);
    await oldest.applied;
  }
}

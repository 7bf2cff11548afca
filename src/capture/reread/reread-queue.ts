import type { Sequence } from '../../model/version.js';
import type { IndexCapture } from '../index-capture.js';
import type { PendingMessages } from '../publish/pending-messages.js';
import type { Sequencer } from '../publish/sequencer.js';
import type { Reread } from '../stream/effect.js';

/** InnoDB refuses a statement whose cascade goes deeper. */
export const maxCascadeDepth = 15;
/** What a queued reread takes of the disk budget, generously. */
const rereadBytes = 400;

/** The body of a message in an index's reread topic. Its format is that of the checkpoint. */
export interface QueuedReread extends Lineage {
  reread: Reread;
  queuedAt: Sequence;
}

export interface Lineage {
  /** The version at which the logged change that led to it was published. */
  causedAt: Sequence;
  /** How many foreign keys lie between that change and this. */
  depth: number;
}

/** Keeps rereads in the broker, so that they commit with the checkpoint, and knows what is outstanding. */
export class RereadQueue {
  private readonly openedAt: Sequence;
  private readonly maxLength: number;
  private readonly probesByDepth = new Array<number>(maxCascadeDepth + 1).fill(0);
  private readonly followers = new Set<(causedAt: Sequence) => void>();
  private length: number;

  /** @param inherited how many an earlier process left, of which any may be a probe */
  constructor(
    private readonly sequencer: Sequencer,
    private readonly messages: PendingMessages,
    private inherited: number,
    diskBudgetBytes: number,
  ) {
    this.openedAt = sequencer.last;
    this.length = inherited;
    // Working a reread off needs room in the budget, so they must never fill it.
    this.maxLength = diskBudgetBytes / 2 / rereadBytes;
  }

  get isFull(): boolean {
    return this.length >= this.maxLength;
  }

  /** The depth of the outstanding probe that is nearest to its cause, if there is one. */
  get probeDepth(): number | undefined {
    if (this.length === 0) return undefined;
    const depth = this.inherited > 0 ? 0 : this.probesByDepth.findIndex((count) => count > 0);
    return depth < 0 ? undefined : depth;
  }

  add(index: IndexCapture, reread: Reread, lineage?: Lineage): void {
    const queuedAt = this.sequencer.next();
    const queued = { reread, queuedAt, causedAt: lineage?.causedAt ?? queuedAt, depth: lineage?.depth ?? 0 };
    // Each reads the tables as they are then, so their order is of no matter.
    this.messages.recordsOf(index.spec.rereads.topic).add('reread', JSON.stringify(queued satisfies QueuedReread));
    this.count(queued, 1);
    for (const follower of this.followers) follower(queued.causedAt);
  }

  static parse(body: string): QueuedReread {
    return JSON.parse(body) as QueuedReread;
  }

  finish(queued: QueuedReread): void {
    if (queued.queuedAt > this.openedAt) return this.count(queued, -1);
    this.inherited--;
    this.length--;
  }

  /**
   * Repeats `settle`, which waits for what is queued, until it has left nothing more of the changes up to a version.
   */
  async drain(version: Sequence, settle: () => Promise<void>): Promise<void> {
    let hasMore = true;
    const follower = (causedAt: Sequence): void => void (hasMore ||= causedAt <= version);
    this.followers.add(follower);
    try {
      while (hasMore) {
        hasMore = false;
        await settle();
      }
    } finally {
      this.followers.delete(follower);
    }
  }

  private count({ reread, depth }: QueuedReread, step: number): void {
    this.length += step;
    const level = Math.min(depth, maxCascadeDepth);
    if (reread.kind === 'probe') this.probesByDepth[level] = (this.probesByDepth[level] ?? 0) + step;
  }
}

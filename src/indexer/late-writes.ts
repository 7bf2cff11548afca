import type { Write } from '../elasticsearch/bulk.js';

/** How long a request that got no answer is thought able to arrive still. */
const doubtMs = 10 * 60_000;
const maxDocuments = 100_000;

/**
 * A write that timed out can land after its document has been deleted, and the server remembers a delete's version
 * only for `index.gc_deletes`. So such a delete is repeated for as long as the write is in doubt.
 */
export class LateWrites {
  private readonly doubts = new Map<string, { untilMs: number; deletion?: Write }>();

  get hasDoubts(): boolean {
    return this.doubts.size > 0;
  }

  doubt(write: Write): void {
    if (write.source && this.doubts.size < maxDocuments)
      this.doubts.set(nameOf(write), { untilMs: Date.now() + doubtMs });
  }

  noteApplied(write: Write): void {
    const doubt = this.doubts.get(nameOf(write));
    if (doubt) doubt.deletion = write.source ? undefined : write;
  }

  /** Their versions keep them from touching a document that has been written since. */
  deletesToRepeat(): Write[] {
    const now = Date.now();
    for (const [name, { untilMs }] of this.doubts) if (untilMs < now) this.doubts.delete(name);
    return [...this.doubts.values()].flatMap(({ deletion }) => deletion ?? []);
  }
}

function nameOf({ id, routing }: Write): string {
  return JSON.stringify([id, routing]);
}

import type { Write } from '../search/bulk-writer.js';

/** How long a request that got no answer is thought able to arrive still. */
const doubtMs = 10 * 60_000;
const maxDocuments = 100_000;

/**
 * A write that timed out can land after its document has been deleted, and the server remembers a delete's version
 * only for `index.gc_deletes`. So such a delete is repeated for as long as the write is in doubt.
 */
export class LateWrites {
  private readonly doubts = new Map<string, { untilMs: number; deletion?: Write }>();

  doubt(writes: Write[]): void {
    const untilMs = Date.now() + doubtMs;
    for (const write of writes.filter(({ source }) => source)) {
      if (this.doubts.size < maxDocuments) this.doubts.set(nameOf(write), { untilMs });
    }
  }

  noteApplied(write: Write): void {
    const doubt = this.doubts.size === 0 ? undefined : this.doubts.get(nameOf(write));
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

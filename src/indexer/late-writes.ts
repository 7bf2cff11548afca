import type { BulkWrite } from '../elasticsearch/bulk.js';

/** How long a request that got no answer is thought able to arrive still. */
const lateArrivalMs = 10 * 60_000;
const maxDocuments = 100_000;

/**
 * A write that timed out can land after its document has been deleted, and the server remembers a delete's version
 * only for `index.gc_deletes`. So such a delete is repeated for as long as the write's outcome is unknown.
 */
export class LateWrites {
  private readonly unknownOutcomes = new Map<string, { untilMs: number; deletion?: BulkWrite }>();

  get hasUnknownOutcomes(): boolean {
    return this.unknownOutcomes.size > 0;
  }

  add(write: BulkWrite): void {
    if (write.source && this.unknownOutcomes.size < maxDocuments)
      this.unknownOutcomes.set(nameOf(write), { untilMs: Date.now() + lateArrivalMs });
  }

  noteApplied(write: BulkWrite): void {
    const unknown = this.unknownOutcomes.get(nameOf(write));
    if (unknown) unknown.deletion = write.source ? undefined : write;
  }

  /** Their versions keep them from touching a document that has been written since. */
  deletesToRepeat(): BulkWrite[] {
    const now = Date.now();
    for (const [name, { untilMs }] of this.unknownOutcomes) if (untilMs < now) this.unknownOutcomes.delete(name);
    return [...this.unknownOutcomes.values()].flatMap(({ deletion }) => deletion ?? []);
  }
}

function nameOf({ id, routing }: BulkWrite): string {
  return JSON.stringify([id, routing]);
}

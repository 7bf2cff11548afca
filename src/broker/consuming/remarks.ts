import { keys, lastNumberOf, ranges } from '../storage/keys.js';
import type { Store } from '../storage/store.js';
import type { Transaction } from '../storage/transaction.js';

const pageOffsets = 1_000;

const pageOf = (offset: number): number => Math.floor(offset / pageOffsets);

/**
 * The byte with which a listener has acknowledged each message of one queue. It is stored in the commit of the
 * acknowledgement, and for as long as the message is. A page whose bytes are all 0 is not stored.
 */
export class Remarks {
  /** The pages that are newer than those on the disk. */
  private readonly pages = new Map<number, Buffer>();
  private readonly unwritten = new Set<number>();
  private firstPage: number;

  constructor(
    private readonly cursorId: number,
    private readonly store: Store,
  ) {
    const first = store.firstKey(ranges.remarks(cursorId));
    this.firstPage = first ? lastNumberOf(first) : Infinity;
  }

  get(offset: number): number {
    return this.read(pageOf(offset))?.[offset % pageOffsets] ?? 0;
  }

  set(offset: number, remark: number): void {
    const page = pageOf(offset);
    if (!this.pages.has(page)) this.pages.set(page, Buffer.from(this.read(page) ?? Buffer.alloc(pageOffsets)));
    this.pages.get(page)![offset % pageOffsets] = remark;
    this.unwritten.add(page);
    this.firstPage = Math.min(this.firstPage, page);
  }

  /** @param firstOffset of the oldest message that the queue still has */
  write(transaction: Transaction, firstOffset: number): void {
    const { cursorId, pages, unwritten, firstPage } = this;
    for (const page of unwritten) {
      transaction.put(keys.remarks(cursorId, page), Buffer.from(pages.get(page)!));
      transaction.onCommit(() => unwritten.has(page) || pages.delete(page));
      transaction.onFailure(() => unwritten.add(page));
    }
    unwritten.clear();
    if (firstPage >= pageOf(firstOffset)) return;
    this.firstPage = pageOf(firstOffset);
    transaction.clear({ start: keys.remarks(cursorId, 0), end: keys.remarks(cursorId, this.firstPage) });
  }

  private read(page: number): Buffer | undefined {
    return this.pages.get(page) ?? this.store.get(keys.remarks(this.cursorId, page));
  }
}

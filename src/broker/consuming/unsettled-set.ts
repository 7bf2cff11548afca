const offsetsPerPage = 4096;
const wordsPerPage = offsetsPerPage / 32;

export const pageOf = (offset: number): number => Math.floor(offset / offsetsPerPage);

/**
 * The offsets of a queue that are not settled, those of future messages included.
 *
 * From the frontier on, every page is unsettled. Before it, a page has a bit for each offset, and exists only while one
 * of them is set. So a stuck message costs one page, however much is settled behind it.
 */
export class UnsettledSet {
  /** The pages whose bits have changed, or that have come or gone, since the owner last emptied this. */
  readonly changedPages = new Set<number>();
  private readonly pages = new Map<number, { words: Int32Array; count: number }>();
  private countInPages = 0;
  private lowest = 0;

  /** `stored` must come by rising page number. */
  constructor(
    public frontierPage: number,
    stored: Iterable<[page: number, bytes: Buffer]> = [],
  ) {
    for (const [page, bytes] of stored) {
      const words = Int32Array.from({ length: wordsPerPage }, (_, index) => bytes.readInt32LE(4 * index));
      const count = words.reduce((sum, word) => sum + countBits(word), 0);
      this.pages.set(page, { words, count });
      this.countInPages += count;
    }
    const [firstPage = frontierPage] = this.pages.keys();
    this.lowest = firstPage * offsetsPerPage;
  }

  get first(): number {
    return (this.lowest = this.next(this.lowest));
  }

  /** How many there are before `end`, which must not lie before a settled offset. */
  countBefore(end: number): number {
    return this.countInPages + end - this.frontierPage * offsetsPerPage;
  }

  has(offset: number): boolean {
    const page = pageOf(offset);
    if (page >= this.frontierPage) return true;
    const bit = offset - page * offsetsPerPage;
    return ((this.pages.get(page)?.words[bit >> 5] ?? 0) & (1 << bit)) !== 0;
  }

  /** The first one at or after `from`. */
  next(from: number): number {
    let offset = Math.max(from, this.lowest);
    for (let page = pageOf(offset); page < this.frontierPage; offset = ++page * offsetsPerPage) {
      const words = this.pages.get(page)?.words;
      if (!words) continue;
      const bit = offset - page * offsetsPerPage;
      for (let index = bit >> 5, mask = -1 << bit; index < wordsPerPage; index++, mask = -1) {
        const word = words[index]! & mask;
        if (word !== 0) return page * offsetsPerPage + index * 32 + 31 - Math.clz32(word & -word);
      }
    }
    return offset;
  }

  /** Returns whether the offset was in the set. */
  delete(offset: number): boolean {
    const page = pageOf(offset);
    for (; this.frontierPage <= page; this.frontierPage++) {
      this.pages.set(this.frontierPage, { words: new Int32Array(wordsPerPage).fill(-1), count: offsetsPerPage });
      this.countInPages += offsetsPerPage;
      this.changedPages.add(this.frontierPage);
    }
    const bits = this.pages.get(page);
    const bit = offset - page * offsetsPerPage;
    if (!bits || (bits.words[bit >> 5]! & (1 << bit)) === 0) return false;
    bits.words[bit >> 5]! &= ~(1 << bit);
    this.countInPages--;
    this.changedPages.add(page);
    if (--bits.count === 0) this.pages.delete(page);
    return true;
  }

  deleteBefore(end: number): void {
    const endPage = pageOf(end);
    for (const [page, { count }] of this.pages) {
      if (page >= endPage) break;
      this.pages.delete(page);
      this.countInPages -= count;
      this.changedPages.add(page);
    }
    this.frontierPage = Math.max(this.frontierPage, endPage);
    this.lowest = Math.max(this.lowest, endPage * offsetsPerPage);
    for (let offset = this.first; offset < end; offset = this.first) this.delete(offset);
  }

  /** The stored form of a page, or undefined if all of it is settled. */
  bytesOf(page: number): Buffer | undefined {
    const words = this.pages.get(page)?.words;
    if (!words) return undefined;
    const bytes = Buffer.allocUnsafe(4 * wordsPerPage);
    words.forEach((word, index) => bytes.writeInt32LE(word, 4 * index));
    return bytes;
  }
}

function countBits(word: number): number {
  let count = 0;
  for (let left = word; left !== 0; left &= left - 1) count++;
  return count;
}

import type { Block } from './block.js';

const maxCacheBytes = 16 * 1024 * 1024;
// A small block may keep a whole pool buffer of Node's alive.
const minBlockBytes = 8 * 1024;

/** The cached blocks of one queue, by rising offset. */
export type Shelf = Block[];

/** The blocks last read or written, within one budget for all queues. */
export class BlockCache {
  private readonly arrivals: { shelf: Shelf; block: Block }[] = [];
  private bytes = 0;

  find(shelf: Shelf, offset: number): Block | undefined {
    const block = shelf[placeOf(shelf, offset)];
    return block && block.firstOffset <= offset ? block : undefined;
  }

  add(shelf: Shelf, block: Block): void {
    shelf.splice(placeOf(shelf, block.firstOffset), 0, block);
    this.arrivals.push({ shelf, block });
    this.bytes += weightOf(block);
    while (this.bytes > maxCacheBytes) {
      const oldest = this.arrivals.shift()!;
      oldest.shelf.splice(placeOf(oldest.shelf, oldest.block.firstOffset), 1);
      this.bytes -= weightOf(oldest.block);
    }
  }
}

function weightOf(block: Block): number {
  return Math.max(block.bytes.length, minBlockBytes);
}

/** The index of the first block that ends after the offset. */
function placeOf(shelf: Shelf, offset: number): number {
  let low = 0;
  let high = shelf.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (shelf[middle]!.endOffset <= offset) low = middle + 1;
    else high = middle;
  }
  return low;
}

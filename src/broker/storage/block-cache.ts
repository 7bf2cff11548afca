import type { Block } from './block.js';

const maxCacheBytes = 32 * 1024 * 1024;
// Queues are read nearly in a row. Blocks that are kept for longer grow old, and only a full collection frees those.
const maxBlocksOnShelf = 8;
// A small block may keep a whole pool buffer of Node's alive.
const minBlockBytes = 8 * 1024;

/** The cached blocks of one queue, the latest first. */
export type Shelf = Block[];

/** The blocks that were last read, within one budget for all queues. */
export class BlockCache {
  private readonly shelves = new Set<Shelf>();
  private bytes = 0;

  find(shelf: Shelf, offset: number): Block | undefined {
    for (const block of shelf) if (offset >= block.firstOffset && offset < block.endOffset) return block;
    return undefined;
  }

  add(shelf: Shelf, block: Block): void {
    if (this.bytes > maxCacheBytes) this.clear();
    this.shelves.add(shelf);
    this.bytes += weightOf(block);
    if (shelf.unshift(block) > maxBlocksOnShelf) this.bytes -= weightOf(shelf.pop()!);
  }

  /** Crude, but each busy queue needs only one read to recover. */
  private clear(): void {
    for (const shelf of this.shelves) shelf.length = 0;
    this.shelves.clear();
    this.bytes = 0;
  }
}

function weightOf(block: Block): number {
  return Math.max(block.bytes.length, minBlockBytes);
}

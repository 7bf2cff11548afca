import { Spares, type Bytes } from '../../support/bytes.js';
import type { Block } from './block.js';

const maxCacheBytes = 32 * 1024 * 1024;
// Queues are read nearly in a row.
const maxBlocksOnShelf = 8;

/** The cached blocks of one queue, the last used first. */
export type Shelf = Block[];

/**
 * The blocks that were last read, within one budget for all queues. The memory of one that falls off its shelf serves
 * the next, so a block must not be kept while others of its queue are read.
 */
export class BlockCache {
  private readonly shelves = new Set<Shelf>();
  private readonly spares = new Spares(2);
  private bytes = 0;

  find(shelf: Shelf, offset: number): Block | undefined {
    for (let place = 0; place < shelf.length; place++) {
      const block = shelf[place]!;
      if (offset < block.firstOffset || offset >= block.endOffset) continue;
      if (place > 0) shelf.unshift(...shelf.splice(place, 1));
      return block;
    }
    return undefined;
  }

  /** @param make puts the block into the bytes that it is given */
  add(shelf: Shelf, make: (room: Bytes) => Block): Block {
    if (this.bytes > maxCacheBytes) this.clear();
    const block = make(this.spares.take());
    this.shelves.add(shelf);
    this.bytes += block.bytes.buffer.length;
    if (shelf.unshift(block) > maxBlocksOnShelf) {
      const room = shelf.pop()!.giveUp();
      this.bytes -= room.buffer.length;
      this.spares.give(room);
    }
    return block;
  }

  /** Crude, but each busy queue needs only one read to recover. */
  private clear(): void {
    for (const shelf of this.shelves) shelf.length = 0;
    this.shelves.clear();
    this.bytes = 0;
  }
}

import { BufferPool, type Bytes } from '../../support/bytes.js';
import type { Block } from './block.js';

const maxCacheBytes = 32 * 1024 * 1024;
// Queues are read nearly in a row.
const maxBlocksPerQueue = 8;

/** The cached blocks of one queue, the last used first. */
export type CachedBlocks = Block[];

/**
 * The blocks that were last read, within one budget for all queues. The memory of one that is evicted serves
 * the next, so a block must not be kept while others of its queue are read.
 */
export class BlockCache {
  private readonly shelves = new Set<CachedBlocks>();
  private readonly pool = new BufferPool(2);
  private bytes = 0;

  find(cached: CachedBlocks, offset: number): Block | undefined {
    for (let ordinal = 0; ordinal < cached.length; ordinal++) {
      const block = cached[ordinal]!;
      if (offset < block.firstOffset || offset >= block.endOffset) continue;
      if (ordinal > 0) cached.unshift(...cached.splice(ordinal, 1));
      return block;
    }
    return undefined;
  }

  /** @param make puts the block into the bytes that it is given */
  add(cached: CachedBlocks, make: (room: Bytes) => Block): Block {
    if (this.bytes > maxCacheBytes) this.clear();
    const block = make(this.pool.take());
    this.shelves.add(cached);
    this.bytes += block.bytes.buffer.length;
    if (cached.unshift(block) > maxBlocksPerQueue) {
      const room = cached.pop()!.giveUp();
      this.bytes -= room.buffer.length;
      this.pool.give(room);
    }
    return block;
  }

  /** Crude, but each busy queue needs only one read to recover. */
  private clear(): void {
    for (const cached of this.shelves) cached.length = 0;
    this.shelves.clear();
    this.bytes = 0;
  }
}

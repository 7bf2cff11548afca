import { randomInt } from 'node:crypto';
import { hashOfGroup } from '../group-hash.js';
import type { GroupKey, GroupQueueOf } from './group-queue.js';

const minBuckets = 16;
/** Unknown to senders, so that they cannot choose groups that share a bucket. */
const seed = randomInt(2 ** 31);

/**
 * Group queues by their key. A Map would do, but it makes a new table whenever enough entries have come and gone, and
 * the old ones keep every group queue alive until a full garbage collection.
 */
export class GroupQueueTable<Owner> {
  private buckets = emptyBuckets<Owner>(minBuckets);
  private size = 0;

  get(key: GroupKey, hash = hashOf(key)): GroupQueueOf<Owner> | undefined {
    let groupQueue = this.buckets[hash & (this.buckets.length - 1)];
    while (groupQueue && (groupQueue.hash !== hash || groupQueue.key !== key)) groupQueue = groupQueue.nextInBucket;
    return groupQueue;
  }

  add(groupQueue: GroupQueueOf<Owner>): void {
    if (++this.size > this.buckets.length) this.grow();
    this.link(groupQueue);
  }

  delete(groupQueue: GroupQueueOf<Owner>): void {
    const bucket = groupQueue.hash & (this.buckets.length - 1);
    let before: GroupQueueOf<Owner> | undefined;
    for (let each = this.buckets[bucket]; each !== groupQueue; each = each.nextInBucket) {
      if (!each) return;
      before = each;
    }
    if (before) before.nextInBucket = groupQueue.nextInBucket;
    else this.buckets[bucket] = groupQueue.nextInBucket;
    groupQueue.nextInBucket = undefined;
    this.size--;
  }

  private link(groupQueue: GroupQueueOf<Owner>): void {
    const bucket = groupQueue.hash & (this.buckets.length - 1);
    groupQueue.nextInBucket = this.buckets[bucket];
    this.buckets[bucket] = groupQueue;
  }

  private grow(): void {
    const former = this.buckets;
    this.buckets = emptyBuckets(2 * former.length);
    for (let groupQueue of former) {
      while (groupQueue) {
        const next = groupQueue.nextInBucket;
        this.link(groupQueue);
        groupQueue = next;
      }
    }
  }
}

/** In the 30 bits that V8 keeps without a box. */
export function hashOf(key: GroupKey): number {
  if (typeof key === 'string') return hashOfGroup(key, seed) & 0x3fffffff;
  const hash = Math.imul(key, 0x9e3779b1);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}

function emptyBuckets<Owner>(count: number): (GroupQueueOf<Owner> | undefined)[] {
  return new Array<undefined>(count).fill(undefined);
}

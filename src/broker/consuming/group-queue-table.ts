import { randomInt } from 'node:crypto';
import { hashOfGroup } from '../group-hash.js';
import type { Lane, LaneKey } from './group-queue.js';

const minBuckets = 16;
/** Unknown to senders, so that they cannot choose groups that share a bucket. */
const seed = randomInt(2 ** 31);

/**
 * Lanes by their key. A Map would do, but it makes a new table whenever enough entries have come and gone, and the
 * old ones keep every lane alive until a full garbage collection.
 */
export class LaneTable<Owner> {
  private buckets = emptyBuckets<Owner>(minBuckets);
  private size = 0;

  get(key: LaneKey, hash = hashOf(key)): Lane<Owner> | undefined {
    let lane = this.buckets[hash & (this.buckets.length - 1)];
    while (lane && (lane.hash !== hash || lane.key !== key)) lane = lane.nextInBucket;
    return lane;
  }

  add(lane: Lane<Owner>): void {
    if (++this.size > this.buckets.length) this.grow();
    this.link(lane);
  }

  delete(lane: Lane<Owner>): void {
    const bucket = lane.hash & (this.buckets.length - 1);
    let before: Lane<Owner> | undefined;
    for (let each = this.buckets[bucket]; each !== lane; each = each.nextInBucket) {
      if (!each) return;
      before = each;
    }
    if (before) before.nextInBucket = lane.nextInBucket;
    else this.buckets[bucket] = lane.nextInBucket;
    lane.nextInBucket = undefined;
    this.size--;
  }

  private link(lane: Lane<Owner>): void {
    const bucket = lane.hash & (this.buckets.length - 1);
    lane.nextInBucket = this.buckets[bucket];
    this.buckets[bucket] = lane;
  }

  private grow(): void {
    const former = this.buckets;
    this.buckets = emptyBuckets(2 * former.length);
    for (let lane of former) {
      while (lane) {
        const next = lane.nextInBucket;
        this.link(lane);
        lane = next;
      }
    }
  }
}

/** In the 30 bits that V8 keeps without a box. */
export function hashOf(key: LaneKey): number {
  if (typeof key === 'string') return hashOfGroup(key, seed) & 0x3fffffff;
  const hash = Math.imul(key, 0x9e3779b1);
  return (hash ^ (hash >>> 15)) & 0x3fffffff;
}

function emptyBuckets<Owner>(count: number): (Lane<Owner> | undefined)[] {
  return new Array<undefined>(count).fill(undefined);
}

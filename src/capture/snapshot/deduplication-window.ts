import type { Feed } from '../index-capture.js';

/** Some 25 MB. A watch that sees more gives up, and the reads that relied on it are repeated. */
const maxKeys = 200_000;

/** The documents whose whole state the stream has published since a moment. */
export class Watch {
  openedAt?: number;
  readers = 0;
  private groups = new Map<Feed, Set<string>>();
  private keys = 0;

  get isOverrun(): boolean {
    return this.keys > maxKeys;
  }

  /** Whether a new read should rather open another. */
  get isWorn(): boolean {
    return this.keys > maxKeys / 4;
  }

  note(feed: Feed, group: string): void {
    if (this.isOverrun) return;
    const groups = this.groups.get(feed) ?? new Set();
    this.keys += groups.has(group) ? 0 : 1;
    this.groups.set(feed, groups.add(group));
    if (this.isOverrun) this.groups.clear();
  }

  concerns(feed: Feed): boolean {
    return this.groups.has(feed);
  }

  has(feed: Feed, group: string): boolean {
    return this.groups.get(feed)?.has(group) ?? false;
  }
}

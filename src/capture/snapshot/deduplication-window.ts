import type { Sequence } from '../../model/version.js';
import type { IndexCapture } from '../index-capture.js';

/** Some 25 MB. A window that sees more gives up, and the reads that relied on it are repeated. */
const maxKeys = 200_000;

/** The documents whose whole state the stream has published since a moment. */
export class DeduplicationWindow {
  openedAt?: Sequence;
  readers = 0;
  private groups = new Map<IndexCapture, Set<string>>();
  private keys = 0;

  /** Whether it has dropped its keys, so that no read can rely on it. */
  get isOverrun(): boolean {
    return this.keys > maxKeys;
  }

  /** Whether it is so full that a new read should open another, while those that use it can still finish. */
  get isCrowded(): boolean {
    return this.keys > maxKeys / 4;
  }

  add(index: IndexCapture, group: string): void {
    if (this.isOverrun) return;
    const groups = this.groups.get(index) ?? new Set();
    this.keys += groups.has(group) ? 0 : 1;
    this.groups.set(index, groups.add(group));
    if (this.isOverrun) this.groups.clear();
  }

  concerns(index: IndexCapture): boolean {
    return this.groups.has(index);
  }

  has(index: IndexCapture, group: string): boolean {
    return this.groups.get(index)?.has(group) ?? false;
  }
}

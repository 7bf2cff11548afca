import type { Sequence } from '../../model/version.js';

/** Some 25 MB. A window that sees more gives up, and the reads that relied on it are repeated. */
const maxKeys = 200_000;

/** What has been settled since a moment: the documents of each index, and the rows of each key record. */
export class DeduplicationWindow {
  openedAt?: Sequence;
  readers = 0;
  private groups = new Map<object, Set<string>>();
  private keys = 0;

  /** Whether it has dropped its keys, so that no read can rely on it. */
  get isOverrun(): boolean {
    return this.keys > maxKeys;
  }

  /** Whether it is so full that a new read should open another, while those that use it can still finish. */
  get isCrowded(): boolean {
    return this.keys > maxKeys / 4;
  }

  add(owner: object, group: string): void {
    if (this.isOverrun) return;
    const groups = this.groups.get(owner) ?? new Set();
    this.keys += groups.has(group) ? 0 : 1;
    this.groups.set(owner, groups.add(group));
    if (this.isOverrun) this.groups.clear();
  }

  concerns(owner: object): boolean {
    return this.groups.has(owner);
  }

  has(owner: object, group: string): boolean {
    return this.groups.get(owner)?.has(group) ?? false;
  }
}

/** The windows that are collecting keys. */
export class OpenWindows extends Set<DeduplicationWindow> {
  note(owner: object, group: string): void {
    for (const window of this) {
      window.add(owner, group);
      if (window.isCrowded && window.readers === 0) this.delete(window);
    }
  }
}

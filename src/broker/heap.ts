/** A binary heap that gives the item of the lowest rank first. An item's rank must not change while it is inside. */
export class Heap<T> {
  private readonly items: T[] = [];

  constructor(private readonly rank: (item: T) => number) {}

  get size(): number {
    return this.items.length;
  }

  peek(): T | undefined {
    return this.items[0];
  }

  push(item: T): void {
    const { items, rank } = this;
    const itemRank = rank(item);
    let at = items.length;
    while (at > 0) {
      const parent = (at - 1) >> 1;
      if (rank(items[parent]!) <= itemRank) break;
      items[at] = items[parent]!;
      at = parent;
    }
    items[at] = item;
  }

  pop(): T | undefined {
    const { items, rank } = this;
    const top = items[0];
    const last = items.pop();
    if (last === undefined || items.length === 0) return top;
    const lastRank = rank(last);
    let at = 0;
    for (let child = 1; child < items.length; child = 2 * at + 1) {
      if (child + 1 < items.length && rank(items[child + 1]!) < rank(items[child]!)) child++;
      if (lastRank <= rank(items[child]!)) break;
      items[at] = items[child]!;
      at = child;
    }
    items[at] = last;
    return top;
  }

  clear(): void {
    if (this.items.length > 0) this.items.length = 0;
  }
}

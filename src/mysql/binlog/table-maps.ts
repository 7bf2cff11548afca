import type { TableMapEvent } from './events.js';

/** The table maps of one transaction, by their ids. Most have one, for which clearing a Map would cost too much. */
export class TableMaps {
  private last: TableMapEvent | undefined = undefined;
  private readonly earlier = new Map<number, TableMapEvent>();

  add(map: TableMapEvent): void {
    if (this.last) this.earlier.set(this.last.tableId, this.last);
    this.last = map;
  }

  get(tableId: number): TableMapEvent | undefined {
    return this.last?.tableId === tableId ? this.last : this.earlier.get(tableId);
  }

  clear(): void {
    this.last = undefined;
    if (this.earlier.size > 0) this.earlier.clear();
  }
}

import type { Table, TableName } from '../../model/table.js';
import { beforeAll } from '../../model/version.js';
import type { RowsEvent, TableShape } from '../../mysql/binlog/events.js';
import { compileRowDecoder, type RowDecoder } from '../../mysql/binlog/row-decoder.js';
import type { KeyHandler } from '../cascade/key-handler.js';
import type { IndexCapture } from '../index-capture.js';
import { handle, type RowHandler } from '../stream/row-effects.js';
import type { Spool } from '../stream/spool.js';

export interface SavedTable {
  name: TableName;
  /** Undefined where there is no such table, or it has not been read yet. */
  table?: Table;
  /**
   * `recheck`: its events are used, and its definition is read again in case something else changed.
   * `untrusted`: its events are dropped until the stream has passed a fresh reading, and a resync makes up for them.
   */
  trust: 'trusted' | 'recheck' | 'untrusted';
  /** Whether the last logged statement on this name has dropped its table, or renamed it. */
  isRemoved?: boolean;
}

/** A table that capture follows: it turns that table's row events into effects. */
export class TrackedTable implements SavedTable {
  readonly name: TableName;
  table?: Table;
  trust: SavedTable['trust'];
  isRemoved: boolean;
  /** Whether the account was refused the table at the last reading. It then stays stale, with the definition that it had. */
  isHidden = false;
  staleSince = beforeAll;
  /** The definition that row events last failed to fit. */
  mismatched?: Table;
  handlers: RowHandler[] = [];
  /** Those that have no handler for now, and whose resync covers the table's events instead. */
  unfitIndexes: IndexCapture[] = [];
  /** Set for a table that has a key record, or whose changes cascade into one. */
  keys?: KeyHandler;
  private decoders = new WeakMap<TableShape, RowDecoder>();

  constructor(saved: SavedTable) {
    this.name = saved.name;
    this.table = saved.table;
    this.trust = saved.trust;
    this.isRemoved = saved.isRemoved ?? false;
  }

  /** An equal definition leaves the object as it is, and with it all that was made from it. */
  replace(table: Table | undefined): void {
    if (JSON.stringify(this.table) !== JSON.stringify(table)) this.table = table;
  }

  clearHandlers(): void {
    this.handlers = [];
    this.unfitIndexes = [];
    this.keys = undefined;
    this.decoders = new WeakMap();
  }

  /** Throws a ShapeMismatchError, before any effect, where the event does not fit the definition. */
  onRows(event: RowsEvent, shape: TableShape, spool: Spool): void {
    const { effects } = spool;
    const { handlers, keys } = this;
    const cascades = event.operation !== 'insert' && event.foreignKeyChecks;
    for (const index of this.unfitIndexes) index.noteEvidence();
    if (this.trust === 'untrusted' || !this.table) {
      if (cascades) keys?.onUnknownRows(effects);
      return spool.spill();
    }
    if (handlers.length === 0 && !keys) return;
    for (const { before, after } of this.decoderFor(this.table, shape).decode(event)) {
      for (const handler of handlers) handle(handler, before, after, effects);
      keys?.onRow(before, after, cascades, effects);
      spool.spill();
    }
  }

  private decoderFor(table: Table, shape: TableShape): RowDecoder {
    let decoder = this.decoders.get(shape);
    if (!decoder) {
      const selections = [...this.handlers, this.keys].flatMap((handler) => handler?.selection ?? []);
      decoder = compileRowDecoder(table, shape, {
        json: [...new Set(selections.flatMap(({ json }) => json))],
        text: [...new Set(selections.flatMap(({ text }) => text))],
      });
      this.decoders.set(shape, decoder);
    }
    return decoder;
  }
}

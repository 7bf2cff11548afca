import type { Logger } from 'pino';
import { DocumentKeys } from '../documents/document-keys.js';
import type { View } from '../documents/view.js';
import type { DocumentKey } from '../model/id.js';
import { encodeTable, keyNameBytes, writeKey } from '../model/row-change.js';
import { displayName } from '../model/table.js';
import { quoteTable } from '../mysql/query/sql.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';
import { Bytes, printed } from '../support/bytes.js';
import { Condition, Semaphore } from '../support/condition.js';
import type { CaptureSpec } from './capture-spec.js';
import type { Outbox } from './publish/outbox.js';
import { subjectOf } from './stream/effect-list.js';
import type { Change, Subject } from './stream/effect.js';

/** One reading of an index's tables: the first load, or a resync. */
export interface Snapshot {
  startedAt: number;
  /** What is left to read. The cursor is in the first. */
  tables: string[];
  cursor?: KeyCursor;
  rows: number;
  /** From the server's statistics. */
  estimatedRows: number;
  /** Whether the index may hold documents whose rows are gone. */
  sweeps: boolean;
}

/** Saved with the checkpoint. Its times are versions. */
export interface CaptureState {
  definition: string;
  /** When the definition, or that of a table, last changed. */
  definedAt: number;
  /** The tables that the next snapshot has to read. */
  wanted: 'all' | string[];
  wantedAt: number;
  pass?: Snapshot;
  /** The start and the end of the last finished snapshot. */
  syncedAt: number;
  passEndedAt: number;
}

/** A view, with what it takes to name its documents in messages. */
export class IndexView extends DocumentKeys {
  readonly id: string;
  readonly subject: Subject;

  constructor(
    readonly index: IndexCapture,
    view: View,
  ) {
    super(view, index.spec.ids);
    this.id = quoteTable(view.table);
    this.subject = subjectOf(index.name, this.id, encodeTable(view.table.database, view.table.name));
  }
}

/** One index's share of capture: its views, and how far they have been read. */
export class IndexCapture {
  readonly name: string;
  readonly log: Logger;
  readonly state: CaptureState;
  readonly changed = new Condition();
  /** Held from a read until its rows are published, so that an older reading never follows a newer one. */
  readonly reading = new Semaphore(1);
  /** By `quoteTable`. A table that is missing, or whose definition is stale, has none. */
  views = new Map<string, IndexView>();
  /** Whether the index is known to hold nothing, which spares the first load its sweep. */
  isUntouched: boolean;
  /** Sets of message groups, from which each group is removed when a message of it is published. */
  readonly unchanged = new Set<Set<string>>();
  private readonly groupPrefix: Bytes;

  constructor(
    readonly spec: CaptureSpec,
    saved: CaptureState | undefined,
    private readonly outbox: Outbox,
  ) {
    const { name, definition, tables, ids, sink: index } = spec;
    this.name = name;
    this.log = spec.log;
    this.groupPrefix = Bytes.of(ids === 'single' && tables[0] ? displayName(tables[0]) : '');
    this.isUntouched = !saved && index.wasEmpty;
    this.state = saved ?? { definition, definedAt: 0, wanted: [], wantedAt: 0, syncedAt: 0, passEndedAt: 0 };
    if (!saved) this.redefine(undefined);
    else if (saved.definition !== definition) this.redefine('its definition in the pipeline file changed');
  }

  get isSynced(): boolean {
    return this.state.syncedAt >= this.state.wantedAt;
  }

  /** The table and the key. Tables that are merged need no name here: the key has it, or they share their documents. */
  writeGroup({ bytes, start, keyEnd }: Change, out: Bytes): void {
    out.append(this.groupPrefix);
    out.append(bytes, start + keyNameBytes, keyEnd);
  }

  groupOf(change: Change): string {
    return printed((out) => this.writeGroup(change, out));
  }

  groupOfKey({ key, routing }: DocumentKey): string {
    return this.groupPrefix.toString() + printed((out) => writeKey(out, key, routing)).slice(keyNameBytes);
  }

  /** Asks for a snapshot that starts after now. A running one goes on, so that frequent requests cannot starve it. */
  resync(reason: string | undefined): void {
    if (reason !== undefined && this.state.wanted !== 'all') this.log.warn({ reason }, 'The index needs a resync');
    this.want('all');
  }

  /** Like `resync`, but what has been read or queued so far is of no use. */
  redefine(reason: string | undefined): void {
    this.state.definition = this.spec.definition;
    this.state.definedAt = this.outbox.nextVersion();
    this.state.pass = undefined;
    this.resync(reason);
  }

  addTable(id: string): void {
    this.want(this.state.wanted === 'all' ? 'all' : [...this.state.wanted, id]);
  }

  save(): void {
    this.outbox.save('feed', this.name, this.state);
    this.changed.notify();
  }

  private want(tables: CaptureState['wanted']): void {
    this.state.wanted = tables;
    this.state.wantedAt = this.outbox.nextVersion();
    this.save();
  }
}

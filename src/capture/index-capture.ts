import type { Logger } from 'pino';
import { DocumentKeys } from '../documents/document-keys.js';
import type { View } from '../documents/view.js';
import type { DocumentKey } from '../model/id.js';
import { encodeTable, keyNameBytes, writeKey } from '../model/row-change.js';
import { displayName } from '../model/table.js';
import { quoteTable } from '../mysql/query/sql.js';
import { Bytes, printed } from '../support/bytes.js';
import { Condition, Semaphore } from '../support/condition.js';
import type { CaptureSpec } from './capture-spec.js';
import { firstCaptureState, saveCaptureState, type CaptureState } from './capture-state.js';
import type { SavedState } from './publish/saved-state.js';
import type { Sequencer } from './publish/sequencer.js';
import { subjectOf } from './stream/effect-list.js';
import type { Change, Subject } from './stream/effect.js';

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
  /** `verify` puts a set of message groups here. Publishing removes a group, so those that remain have not changed. */
  readonly unchanged = new Set<Set<string>>();
  private readonly groupPrefix: Bytes;

  constructor(
    readonly spec: CaptureSpec,
    saved: CaptureState | undefined,
    private readonly sequencer: Sequencer,
    private readonly savedState: SavedState,
  ) {
    const { name, definition, tables, ids, sink: index } = spec;
    this.name = name;
    this.log = spec.log;
    this.groupPrefix = Bytes.of(ids === 'single' && tables[0] ? displayName(tables[0]) : '');
    this.isUntouched = !saved && index.wasEmpty;
    this.state = saved ?? firstCaptureState(definition);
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
    this.state.definedAt = this.sequencer.next();
    this.state.snapshot = undefined;
    this.resync(reason);
  }

  addTable(id: string): void {
    this.want(this.state.wanted === 'all' ? 'all' : [...this.state.wanted, id]);
  }

  save(): void {
    saveCaptureState(this.savedState, this.name, this.state);
    this.changed.notify();
  }

  private want(tables: CaptureState['wanted']): void {
    this.state.wanted = tables;
    this.state.wantedAt = this.sequencer.next();
    this.save();
  }
}

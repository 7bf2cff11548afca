import type { Logger } from 'pino';
import { stopsResyncs, stopsWrites, type Inference } from '../comparison/brake-state.js';
import { DocumentKeys } from '../documents/document-keys.js';
import type { View } from '../documents/view.js';
import type { DocumentKey } from '../model/id.js';
import { encodeTable, keyNameBytes, writeKey } from '../model/row-change.js';
import { displayName, type Table } from '../model/table.js';
import type { Row } from '../mysql/values/row.js';
import { Bytes, printed } from '../support/bytes.js';
import { Condition, Semaphore } from '../support/condition.js';
import { Outage } from '../support/outage.js';
import { Pacer } from '../support/pacer.js';
import type { CaptureSpec } from './capture-spec.js';
import { firstCaptureState, type CaptureState } from './capture-state.js';
import { OwedWork, type OwedWorkParts } from './owed-work.js';
import { subjectOf } from './stream/effect-list.js';
import type { Change, Subject } from './stream/effect.js';

/** A view, with what it takes to name its documents in messages. */
export class IndexView extends DocumentKeys {
  readonly id: string;
  readonly subject: Subject;
  /** If not, another row may have a document's id, or the same row under another routing. */
  readonly hasOneRowForEachId: boolean;

  constructor(
    readonly index: IndexCapture,
    view: View,
    /** The definitions that it was made of, with the root's first. */
    readonly boundTo: (Table | undefined)[],
  ) {
    super(view, index.spec.ids);
    this.id = view.name;
    this.subject = subjectOf(index.name, this.id, encodeTable(view.table.database, view.table.name));
    this.hasOneRowForEachId = view.isIdUnique && view.routing === undefined && index.spec.ids !== 'shared';
  }

  /** Of a row that a query has found. */
  keyOfFound(text: Row['text']): DocumentKey {
    const key = this.keyOf({ text });
    if (!key) throw new Error(`A query of ${this.id} gave a row without its key.`);
    return key;
  }
}

/** One index's share of capture: its views, and what it is owed. It lasts through changes of its definition. */
export class IndexCapture {
  readonly name: string;
  readonly state: CaptureState;
  readonly owed: OwedWork;
  /** Held from a read until its rows are published, so that an older reading never follows a newer one. */
  readonly reading = new Semaphore(1);
  /** By their names. A table that is missing, or whose definition is stale, has none. */
  views = new Map<string, IndexView>();
  /** Whether it lacks a view because its definition does not fit the tables, or cannot be told to yet. Row events are dropped meanwhile, and a resync is owed. */
  isUnfit = false;
  /** Whether the index is known to hold nothing, which spares the first load its sweep. */
  isUntouched: boolean;
  /** Told the id of each document that is published. */
  readonly observers = new Set<(id: string) => void>();
  /** Rises with each inference, so that the brake can tell whether one has come while it was looking. */
  inferred = 0;
  readonly resyncPacer = new Pacer();
  outage!: Outage;
  private groupPrefix!: Bytes;
  private fault: { error: unknown } | undefined;
  private readonly failed = new Condition();

  constructor(
    public spec: CaptureSpec,
    saved: CaptureState | undefined,
    parts: OwedWorkParts,
  ) {
    this.name = spec.name;
    this.isUntouched = !saved && spec.sink.wasEmpty;
    this.state = saved ?? firstCaptureState(spec.definition);
    this.owed = new OwedWork(spec.name, this.state, parts);
    if (!saved) {
      this.owed.redefine();
      this.infer('source');
    }
    this.define(spec);
  }

  get log(): Logger {
    return this.spec.log;
  }

  /** Takes up a definition, which may be the same. The catalog has to bind it next. */
  define(spec: CaptureSpec): void {
    const { definition, scope, ids, tables, log } = (this.spec = spec);
    this.groupPrefix = Bytes.of(ids === 'single' && tables[0] ? displayName(tables[0]) : '');
    this.outage = new Outage('the tables', log);
    this.views = new Map();
    this.fault = undefined;
    const inference = this.state.scope === scope ? 'altered' : 'definition';
    this.state.scope = scope;
    if (this.state.definition === definition) return;
    this.state.definition = definition;
    this.state.audit = undefined;
    this.redefine('its definition in the pipeline file changed');
    this.infer(inference);
    this.owed.startOver();
  }

  /** Ends this index's work, and no other's. The stream reports an index's errors in this way. */
  fail(error: unknown): void {
    this.fault ??= { error };
    this.failed.notify();
  }

  /** Rejects with what `fail` is told, or has been since the last `define`. */
  async failure(signal: AbortSignal): Promise<never> {
    await this.failed.until(() => this.fault !== undefined, signal);
    throw this.fault?.error;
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

  /** Whether its changes are dropped until the brake has spoken. A resync is owed meanwhile, which covers them. */
  get isMuted(): boolean {
    return stopsWrites(this.state.brake);
  }

  get mayResync(): boolean {
    return !stopsResyncs(this.state.brake);
  }

  /** @param inference given unless the reason is a statement in the binlog. The resync then waits for the brake. */
  resync(reason: string, inference?: Inference): void {
    this.announce(reason);
    if (inference) this.infer(inference);
    else this.noteEvidence();
    this.owed.want('all');
  }

  /** Like `resync`, for a change that gives effects and cursors from before it another meaning. */
  redefine(reason: string): void {
    this.announce(reason);
    this.noteEvidence();
    this.owed.redefine();
  }

  /** Whether nothing that the binlog has shown is waiting for a query, and so may account for rows that are gone. */
  get owesNoEvidence(): boolean {
    const { snapshot, wantedSince, brake } = this.state;
    return this.owed.rereads.length === 0 && !snapshot && (!wantedSince || brake.inferences.includes('altered'));
  }

  /** The resync that is owed now covers a change of rows, which may have removed any number of documents. */
  noteEvidence(): void {
    const { brake } = this.state;
    if (!brake.inferences.includes('altered')) return;
    brake.inferences = brake.inferences.filter((each) => each !== 'altered');
    this.inferred++;
    this.owed.save();
  }

  /** An index that holds nothing has nothing to lose. */
  private infer(inference: Inference): void {
    const { inferences } = this.state.brake;
    if (this.isUntouched) return;
    if (!inferences.includes(inference)) inferences.push(inference);
    delete this.state.audit?.provenAtMs;
    this.inferred++;
  }

  private announce(reason: string): void {
    if (this.state.wanted !== 'all') this.log.warn({ reason }, 'The index needs a resync');
  }
}

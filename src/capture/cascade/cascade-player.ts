/**
 * Guarantees that the rows which a foreign key changes reach their indexes, although the server does not log them.
 *
 * Each committed change of keys is applied to its table's record, in binlog order. If it deletes or updates a value
 * that children refer to, the children's record says which rows held that value. Each of those is then changed as the
 * server changed it, goes to the indexes as a row event would, and sets off its own children in turn. The steps that
 * remain are saved with each commit, so a cascade of any size takes bounded memory, and goes on after a restart.
 *
 * Where a record cannot answer, the indexes that the cascade may have reached get a resync.
 */
import { displayName, ordinalsOf, type Table } from '../../model/table.js';
import { quoteTable } from '../../mysql/query/sql.js';
import { Row, RowLayout } from '../../mysql/values/row.js';
import type { IndexCapture } from '../index-capture.js';
import type { SavedState } from '../publish/saved-state.js';
import type { OpenWindows } from '../snapshot/deduplication-window.js';
import { EffectList } from '../stream/effect-list.js';
import type { CaptureRequest, KeyEvent, RowKeys } from '../stream/effect.js';
import { handle } from '../stream/row-effects.js';
import { valuesIn, type KeyRecord } from './key-record.js';
import type { Edge, KeyRecords } from './key-records.js';

/** Each can add a step for every key below it, so this also bounds the steps that wait. */
const rowsPerStep = 200;
const noBytes = Buffer.alloc(0);

/** One action of one foreign key, on the rows that hold one value. Plain data: it is saved with the checkpoint. */
interface Step {
  /** The child table, and the id of the record that the step was made for. */
  child: string;
  record: string;
  key: number;
  bucket: string;
  action: 'delete' | 'set null' | 'update';
  /** Of an update. */
  values?: (string | null)[];
  /** The last member of the bucket that is done. */
  after?: string;
}

export class CascadePlayer {
  /** The last is played first. */
  private readonly steps: Step[];
  private readonly scratch = new EffectList();
  private isSaved: boolean;

  constructor(
    readonly records: KeyRecords,
    private readonly windows: OpenWindows,
    private readonly state: SavedState,
  ) {
    this.steps = state.load<Step[]>('cascade').get('steps') ?? [];
    this.isSaved = this.steps.length > 0;
  }

  get isPlaying(): boolean {
    return this.steps.length > 0;
  }

  /** Applies a logged change, and lines up its cascades. @param isDoubtful whether it may have been rolled back */
  begin({ table, before, after, cascades }: KeyEvent, isDoubtful: boolean): void {
    const record = this.records.of(table);
    if (isDoubtful || !(before ?? after)) {
      if (record && isDoubtful) this.records.refill((each) => each === record);
      for (const edge of cascades ? this.records.edgesFrom(table) : []) this.giveUp(edge, true);
      return;
    }
    if (record?.isOpen) {
      // A partial image has the row's key, and an update's second image has what was assigned.
      if (before && !record.isWhole(before)) before = { ...record.get(record.memberOf(before) ?? ''), ...before };
      after &&= { ...before, ...after };
      this.apply(record, record.hasKey ? before : undefined, after);
    }
    if (before && cascades) this.lineUp(table, before, after);
  }

  /** Plays the cascade to its end, or for as long as there is room. */
  play(hasRoom: () => boolean, request: (request: CaptureRequest) => void): void {
    while (this.isPlaying && hasRoom()) this.playStep(request);
    if (this.isPlaying || this.isSaved) this.state.save('cascade', 'steps', this.isPlaying ? this.steps : undefined);
    this.isSaved = this.isPlaying;
  }

  /** For a cascade of which only this is known: it has reached one of the index's tables. */
  giveUpBelow(index: IndexCapture): void {
    const edges = this.records.all.flatMap((record) =>
      record.plan.keys.map((_, key) => this.records.edgeInto(record, key)),
    );
    for (const edge of edges.filter(({ indexes }) => indexes.has(index))) this.giveUp(edge, false);
    index.resync('a cascade was still being traced when the state was moved to its present format');
  }

  private playStep(request: (request: CaptureRequest) => void): void {
    const step = this.steps.pop()!;
    const record = this.records.of(step.child);
    if (record?.id === step.record) {
      const members = record.page(step.bucket, step.after, rowsPerStep);
      if (members.length === rowsPerStep) this.steps.push({ ...step, after: members.at(-1) });
      const edge = this.records.edgeInto(record, step.key);
      for (const member of members) this.playRow(record, edge, step, member);
    } else if (record) record.plan.keys.forEach((_, key) => this.giveUp(this.records.edgeInto(record, key), false));

    for (let ordinal = 0; ordinal < this.scratch.length; ordinal++) request(this.scratch.at(ordinal) as CaptureRequest);
    this.scratch.clear();
  }

  private playRow(record: KeyRecord, { child, handlers }: Edge, step: Step, member: string): void {
    const before = record.get(member);
    if (!before || record.bucketsOf(before)[step.key] !== step.bucket) return record.leave(step.bucket, member);
    const after = step.action === 'delete' ? undefined : record.withValues(before, step.key, step.values);
    this.apply(record, before, after);
    const { table } = record.plan;
    const rows = [before, after].map((values) => values && rowOf(table, values));
    for (const handler of handlers) handle(handler, rows[0], rows[1], this.scratch);
    this.lineUp(child, before, after);
  }

  private apply(record: KeyRecord, before: RowKeys | undefined, after: RowKeys | undefined): void {
    if (before) record.remove(before);
    if (after) record.add(after);
    if (!record.isReading) return;
    const [left, taken] = [before, after].map((row) => row && record.memberOf(row));
    if (left !== undefined && left !== taken) this.windows.note(record, left);
    if (after && taken !== undefined && record.isWhole(after)) this.windows.note(record, taken);
    else if (after) this.records.changed.notify();
  }

  private lineUp(table: string, before: RowKeys, after: RowKeys | undefined): void {
    for (const edge of this.records.edgesFrom(table)) {
      const { parentColumns, onDelete, onUpdate } = edge.key;
      const rule = after ? onUpdate : onDelete;
      const isAssigned = (name: string): boolean =>
        !after || (Object.hasOwn(after, name) && after[name] !== before[name]);
      const held = valuesIn(before, parentColumns);
      if (rule === 'restrict' || held === null || !parentColumns.some(isAssigned)) continue;

      const record = this.records.of(edge.child)!;
      const bucket = held && record.isOpen ? record.bucketOf(edge.ordinal, held) : undefined;
      if (bucket === undefined || !record.isExact) this.giveUp(edge, bucket === undefined);
      if (bucket === undefined || !this.records.isCurrent(record)) continue;

      const action = rule === 'set null' ? rule : after ? 'update' : 'delete';
      const values = action === 'update' ? parentColumns.map((name) => after![name] ?? null) : undefined;
      this.steps.push({ child: edge.child, record: record.id, key: edge.ordinal, bucket, action, values });
      // The rows that are yet to be recorded: an update may move them behind the cursor.
      if (record.isReading && action === 'update') record.noteOutrun();
      else if (record.isReading) this.windows.note(record, `${action} ${bucket}`);
    }
  }

  /**
   * Has every index below a foreign key resynced, and every record filled again that may now be wrong.
   * @param isUnplayed whether the key's own table misses the cascade too
   */
  private giveUp(first: Edge, isUnplayed: boolean): void {
    const { records } = this;
    const record = records.of(first.child)!;
    const reason = `a change of ${displayName(first.key.parentTable)} may have cascaded to rows of ${displayName(record.plan.table)}, and ${whyNotOf(record)}`;
    const edges = new Set([first]);
    for (const { child } of edges) for (const next of records.edgesFrom(child)) edges.add(next);
    for (const { indexes } of edges) for (const index of indexes) index.resync(reason);

    // A record that is being filled is finished, even under cascades that never stop. So are the others of its cycle.
    const spared = isUnplayed || !record.isReading ? new Set() : records.above(record).add(record);
    const below = new Set([...edges].map(({ child }) => child));
    records.refill((each) => below.has(quoteTable(each.plan.table)) && !spared.has(each));
  }
}

function whyNotOf({ plan, state }: KeyRecord): string {
  if (plan.obstacle !== undefined) return plan.obstacle;
  return state.isFilled ? 'the binlog does not say enough to tell which' : 'their keys are still being recorded';
}

function rowOf(table: Table, values: RowKeys): Row {
  const row = new Row(new RowLayout([]), noBytes);
  const columns = Object.keys(values);
  ordinalsOf(table, columns).forEach((ordinal, at) => (row.text[ordinal] = values[columns[at]!]));
  return row;
}

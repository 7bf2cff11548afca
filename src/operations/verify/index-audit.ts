/**
 * The audit of one index: round after round of comparing it with its tables, and mending what differs.
 *
 * A round goes on after a restart. It mends missing and stale documents as it meets them. Extra documents are only
 * counted at first, and are deleted at the end of the round if they are few. Many of them mean that rows have vanished
 * with no trace in the binlog, and then the index may be the only copy.
 */
import {
  countSharedIds,
  emptyTally,
  noteOutcome,
  type AuditRound,
  type AuditState,
  type Progress,
} from '../../comparison/audit-state.js';
import type { AskSource } from '../../comparison/built-documents.js';
import type { Difference } from '../../comparison/comparison.js';
import type { AuditConfig } from '../../config/config.js';
import type { IdCursor } from '../../model/id.js';
import type { IndexRuntime } from '../../runtime/index-runtime.js';
import type { Run } from '../../runtime/run.js';
import { messageOf, type Advice } from '../../support/errors.js';
import { Examination, type Step } from './examination.js';
import { LiveIndex } from './live-index.js';

const maxPageRows = 1_000;
/** With more changes than this on their way, an index has better things to do. */
const maxBacklog = 1_000;
const retryDelayMs = 10_000;
/** In the log, for each round. */
const maxNamedSharedIds = 10;
/** The audit deletes documents only if they are no more than this share of the index, or this number. */
const maxDeletedShare = 0.2;
const maxDeletedAnyway = 5;

const sharedIdFix =
  'Choose an id that tells the rows apart, or leave the table that does not belong out of the pattern.';

export function adviceOnRefusal(index: string, { extra, documents }: NonNullable<AuditState['refused']>): Advice {
  return {
    problem: `${extra} of its ${documents} documents have no row, and the binlog shows no cause. The audit does not delete so many.`,
    fix: `If the tables are right, run: rowtide verify FILE --repair --index ${index}`,
  };
}

export function auditStateOf({ indexCapture: { state } }: IndexRuntime): AuditState {
  return (state.audit ??= { restingSinceMs: Date.now() });
}

export class IndexAudit {
  private examination: Examination | undefined;
  private isStepping = false;
  private failure: { reason: string; atMs: number } | undefined;
  /** The first difference of this round, as far as this process has seen it. */
  private first: Difference | undefined;

  constructor(
    private readonly run: Run,
    private readonly runtime: IndexRuntime,
    private readonly config: AuditConfig,
    private readonly ask: (signal: AbortSignal) => AskSource,
  ) {
    auditStateOf(runtime);
    runtime.indexCapture.owed.save();
  }

  /** It gives way to loads, resyncs and backlogs, and leaves an index alone that has a fault of another kind. */
  get isDue(): boolean {
    const { runtime, failure } = this;
    const { state, views, owed, outage } = runtime.indexCapture;
    const { round, restingSinceMs } = auditStateOf(runtime);
    const isOver = (sinceMs: number, pauseMs: number): boolean => Math.abs(Date.now() - sinceMs) >= pauseMs;
    if (this.isStepping || (!round && !isOver(restingSinceMs, this.config.intervalMs))) return false;
    if (failure && !isOver(failure.atMs, Math.min(retryDelayMs, this.config.intervalMs))) return false;
    const isWell = !runtime.supervisor.hold && !outage.current && !runtime.target.outage.current && views.size > 0;
    return isWell && !state.snapshot && !state.wantedSince && runtime.backlog + owed.rereads.length <= maxBacklog;
  }

  /** It never rejects. @returns how many rows and documents it has read */
  async step(): Promise<number> {
    const { runtime } = this;
    this.isStepping = true;
    try {
      const read = await this.advance();
      runtime.indexCapture.owed.save();
      this.failure = undefined;
      return read;
    } catch (error) {
      const reason = messageOf(error);
      if (!runtime.signal.aborted && reason !== this.failure?.reason)
        runtime.log.warn({ reason }, 'The audit cannot go on, and will try again');
      this.failure = { reason, atMs: Date.now() };
      return 0;
    } finally {
      this.isStepping = false;
    }
  }

  private async advance(): Promise<number> {
    const { runtime, config } = this;
    const state = auditStateOf(runtime);
    const round: AuditRound = (state.round ??= {
      startedAtMs: Date.now(),
      progress: { phase: 'rows' },
      tally: emptyTally(),
      documents: 0,
    });
    const examination = (this.examination ??= this.examine());
    const { progress, tally } = round;
    const maxRows = Math.min(maxPageRows, config.maxRowsPerSecond);
    const step = await examination.step(progress, maxRows);
    if (!examination.hasTables) return 0;
    const found = await this.driftIn(step);
    const deletable = round.deleted === undefined ? 0 : budgetOf(round) - round.deleted;
    const due = progress.phase === 'rows' ? found : found.slice(0, deletable);
    const repaired = config.repair ? await examination.repair(due, progress, maxRows) : [];
    this.report(repaired);
    this.first ??= found[0];

    tally.repaired += repaired.length;
    if (round.deleted === undefined) this.count(round, step, found);
    else {
      // They are counted anew, since rows may have come or gone.
      tally.extra += found.length;
      round.deleted += due.length;
    }
    if (state.round === round) this.moveOn(round, step.next);
    return step.rows + step.documents;
  }

  private count(round: AuditRound, { rows, documents, sharedIds = [] }: Step, found: Difference[]): void {
    const { tally, progress } = round;
    for (const { kind } of found) tally[kind]++;
    tally.rows += rows;
    for (const shared of sharedIds.slice(0, Math.max(0, maxNamedSharedIds - (tally.sharedIds ?? 0))))
      this.runtime.log.error({ ...shared, fix: sharedIdFix }, 'Several rows have one id, and share a document');
    countSharedIds(tally, sharedIds);
    round.documents += documents;
    const { syncedAt } = this.runtime.indexCapture.state;
    if (progress.phase === 'ids' && found.length > 0) round.firstExtra ??= { cursor: progress.cursor, syncedAt };
  }

  private moveOn(round: AuditRound, next: Progress | undefined): void {
    const { firstExtra, deleted, tally } = round;
    const walkAgain = (cursor: IdCursor | undefined, changes: Partial<AuditRound>): void => {
      Object.assign(round, changes, { progress: { phase: 'ids', cursor } });
      tally.extra = 0;
    };
    if (next) round.progress = next;
    else if (!firstExtra || deleted !== undefined) this.finish(round);
    // A resync has deleted what was counted.
    else if (firstExtra.syncedAt !== this.runtime.indexCapture.state.syncedAt)
      walkAgain(undefined, { firstExtra: undefined, documents: 0 });
    else if (this.config.repair && tally.extra <= budgetOf(round)) walkAgain(firstExtra.cursor, { deleted: 0 });
    else this.finish(round);
  }

  private examine(): Examination {
    const { run, runtime } = this;
    const { config: index, signal, log } = runtime;
    const live = new LiveIndex(run, runtime, signal);
    return new Examination({
      index,
      live,
      log,
      ask: this.ask(signal),
      send: (request) => run.context.client.send(request, signal),
    });
  }

  /** A dead letter is known to differ, and is listed already. */
  private async driftIn({ differences, unsteady }: Step): Promise<Difference[]> {
    const steady = differences.filter((each) => !unsteady?.has(each));
    const letters = await this.runtime.deadLetters.find(steady, this.runtime.signal);
    return steady.filter(({ kind }, at) => kind === 'extra' || !letters[at]);
  }

  private report(repaired: Difference[]): void {
    const { log, config } = this.runtime;
    // Such documents go stale by design.
    const level = config.document.allowStale ? 'debug' : 'warn';
    for (const { kind, id, routing, fields } of repaired)
      log[level]({ kind, id, routing, fields }, 'The audit has repaired a document');
    if (level === 'warn') this.runtime.auditRepairs += repaired.length;
  }

  private finish(round: AuditRound): void {
    const { runtime, first } = this;
    const { log, config } = runtime;
    const state = auditStateOf(runtime);
    const { tally, documents, startedAtMs } = round;
    const { rows, ...counts } = tally;
    const isRefused = this.config.repair && tally.extra > budgetOf(round);
    state.refused = isRefused ? { extra: tally.extra, documents } : undefined;
    Object.assign(state, { round: undefined, restingSinceMs: Date.now(), roundMs: Date.now() - startedAtMs });
    noteOutcome(state, tally);
    this.examination = this.first = undefined;

    if (state.refused) {
      const { problem, fix } = adviceOnRefusal(config.name, state.refused);
      log.error({ reason: problem, fix }, 'The audit has stopped short of deleting documents');
    }
    const found = tally.missing + tally.stale + tally.extra + (tally.sharedIds ?? 0);
    if (found > tally.repaired) {
      const example = first && { kind: first.kind, id: first.id, routing: first.routing, fields: first.fields };
      log.error({ ...counts, first: example }, 'The index differs from its tables');
    } else log.debug({ rows }, 'The index equals its tables');
  }
}

function budgetOf({ documents }: AuditRound): number {
  return Math.max(maxDeletedAnyway, Math.floor(maxDeletedShare * documents));
}

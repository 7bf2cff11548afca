/**
 * The audit of one index: round after round of comparing it with its tables, and mending what differs.
 *
 * A round goes on after a restart. It mends documents as it meets them, as far as the brake allows.
 */
import {
  countSharedIds,
  emptyTally,
  noteOutcome,
  type AuditRound,
  type AuditState,
  type Unproven,
} from '../../comparison/audit-state.js';
import type { Difference } from '../../comparison/comparison.js';
import type { AuditConfig } from '../../config/config.js';
import type { IndexRuntime } from '../../runtime/index-runtime.js';
import type { Run } from '../../runtime/run.js';
import { messageOf } from '../../support/errors.js';
import { Examination, type Step } from './examination.js';
import { LiveIndex } from './live-index.js';

const maxPageRows = 1_000;
/** With more changes than this on their way, an index has better things to do. */
const maxBacklog = 1_000;
const retryDelayMs = 10_000;
/** In the log, for each round. */
const maxNamedSharedIds = 10;

const sharedIdFix =
  'Choose an id that tells the rows apart, or leave the table that does not belong out of the pattern.';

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
    const isStopped = (state.brake.decision?.cause ?? 'audit') !== 'audit';
    return (
      isWell &&
      !isStopped &&
      !state.snapshot &&
      !state.wantedSince &&
      runtime.backlog + owed.rereads.length <= maxBacklog
    );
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
    });
    const examination = (this.examination ??= this.examine());
    const { progress, tally } = round;
    const maxRows = Math.min(maxPageRows, config.maxRowsPerSecond);
    const step = await examination.step(progress, maxRows);
    if (!examination.hasTables) return 0;
    const differences = await this.driftIn(round, step);
    const repaired = config.repair ? await examination.repair({ ...step, differences }, progress, maxRows) : [];
    this.report(repaired);
    this.first ??= differences[0];
    const obstacle = step.next ? undefined : await examination.obstacleToProof();

    round.steppedAtMs = Date.now();
    tally.repaired += repaired.length;
    this.count(round, step, differences);
    if (step.next) round.progress = step.next;
    else if (state.round === round) this.finish(round, obstacle);
    return step.rows + step.documents;
  }

  private count({ tally }: AuditRound, { rows, sharedIds = [] }: Step, found: Difference[]): void {
    for (const { kind } of found) tally[kind]++;
    tally.rows += rows;
    for (const shared of sharedIds.slice(0, Math.max(0, maxNamedSharedIds - (tally.sharedIds ?? 0))))
      this.runtime.log.error({ ...shared, fix: sharedIdFix }, 'Several rows have one id, and share a document');
    countSharedIds(tally, sharedIds);
  }

  private examine(): Examination {
    const { run, runtime } = this;
    const { config: index, signal, log } = runtime;
    const live = new LiveIndex(run, runtime, 'audit', signal);
    return new Examination({
      index,
      columns: run.context.records.columns,
      live,
      log,
      ask: (query) => run.capture.ask(query, signal),
      send: (request) => run.context.client.send(request, signal),
    });
  }

  /** A dead letter is known to differ, and is listed already. */
  private async driftIn(round: AuditRound, { differences, unsteady }: Step): Promise<Difference[]> {
    const steady = differences.filter((each) => !unsteady?.has(each));
    const letters = await this.runtime.deadLetters.find(steady, this.runtime.signal);
    if (letters.some(Boolean)) round.hasMetLetters = true;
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

  private finish({ tally, startedAtMs, hasMetLetters }: AuditRound, obstacle: Unproven | undefined): void {
    const { runtime, first } = this;
    const state = auditStateOf(runtime);
    Object.assign(state, { round: undefined, restingSinceMs: Date.now(), roundMs: Date.now() - startedAtMs });
    noteOutcome(state, tally, hasMetLetters ? 'dead letters' : obstacle);
    this.examination = this.first = undefined;

    const { rows, ...counts } = tally;
    if (state.unproven === 'differences') {
      const example = first && { kind: first.kind, id: first.id, routing: first.routing, fields: first.fields };
      runtime.log.error({ ...counts, first: example }, 'The index differs from its tables');
    } else if (!state.unproven) runtime.log.debug({ rows }, 'The index equals its tables');
  }
}

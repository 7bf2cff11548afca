/**
 * Guarantees that an accident does not empty an index: work that rests on inference is weighed before it begins.
 *
 * What the known source has logged is evidence, and never comes here. Capture notes every other ground for a resync as
 * an inference, and holds that resync back. The brake then measures what it would delete or overwrite. If that is
 * little, the inference is struck out. If it is much, a decision is opened, which ends with `accept`, or when a later
 * look finds the cause mended. The audit, a repair and the switch of a reindex ask in the same way.
 *
 * Inferences and decisions are stored with the checkpoint, and no resync runs while there is one. So neither a restart
 * nor a resync for another reason goes round them.
 */
import {
  causes,
  decisionOf,
  isMuchTheSame,
  isOfDeletes,
  isTooMuch,
  lacksLineage,
  noHarm,
  openDecisionIn,
  type BrakeState,
  type Cause,
  type Counted,
  type Decision,
  type Harm,
  type RepairCause,
  type StoredDecision,
} from '../comparison/brake-state.js';
import { isEmpty, type FoundIndex } from '../elasticsearch/indexes.js';
import { pipelinesOf } from '../elasticsearch/ingest-pipeline.js';
import { doubtOn, isClaimed, ownerOf, type Claim, type Doubt } from '../elasticsearch/ownership.js';
import { Semaphore } from '../support/condition.js';
import { RowtideError } from '../support/errors.js';
import { firstOf } from '../support/task-group.js';
import type { Healer } from './healer.js';
import type { ServerTrial, Testimony } from './server-trial.js';
import { HeldError, type Supervisor } from './supervisor.js';
import { catchUp, catchUpIfAble, senderOf, weigh, type WeighedIndex, type WeighingContext } from './weighing.js';

/** For how long a weighing holds: an open decision is looked at again after this, and repairs ask again. */
export const reviewIntervalMs = 30_000;
/** A weighing runs the ingest pipelines, which may call a service that is paid for. */
const pipedReviewIntervalMs = 3_600_000;

export interface BrakedIndex extends WeighedIndex {
  readonly isLive: boolean;
  readonly claim: Claim;
  readonly healer: Healer;
  readonly supervisor: Supervisor;
  noteClaimed(found: FoundIndex): Promise<void>;
}

export class Brake {
  private readonly weighing = new Semaphore(1);
  /** When the last weighing began, and how many inferences there had been by then. */
  private last: { atMs: number; inferred: number } | undefined;
  private hurriedAtMs = 0;
  /** What the last weighing has found of an unknown server, before the other indexes were heard. */
  private finding: { atMs: number; inferred: number; differs: boolean } | undefined;

  constructor(
    private readonly runtime: BrakedIndex,
    private readonly context: WeighingContext & { serverTrial: ServerTrial },
  ) {}

  get decision(): Decision | undefined {
    const stored = openDecisionIn(this.state);
    return stored && decisionOf(stored, this.runtime.config.name, this.context.config.path);
  }

  get testimony(): Testimony {
    const { runtime, state, finding } = this;
    if (!runtime.isLive || !lacksLineage(state)) return 'none';
    if (finding?.inferred === runtime.indexCapture.inferred) {
      // An index that has found no difference is waiting for the others itself, and cannot look again.
      if (!finding.differs) return 'none';
      if (finding.atMs >= this.hurriedAtMs) return 'differs';
    }
    return runtime.supervisor.hold && !state.decision ? 'none' : 'pending';
  }

  /** @throws HeldError if a decision is open */
  check(): void {
    const { decision } = this;
    if (decision)
      throw new HeldError(`Index ${this.runtime.config.name} needs a decision: ${decision.problem}`, decision.fix);
  }

  /** Judges inferences as they come, and open decisions from time to time. It fails where nothing may be written. */
  async run(signal: AbortSignal): Promise<never> {
    for (;;) {
      await this.review(signal);
      await this.runtime.indexCapture.owed.changed.within(reviewIntervalMs, () => this.isDue, signal);
    }
  }

  /** Returns when the index may be written to. @throws the decision that forbids it */
  async permitWrites(signal: AbortSignal): Promise<void> {
    await this.context.capture().connectedOnce(signal);
    if (this.runtime.indexCapture.isMuted) await this.review(signal);
  }

  /** @throws a decision that forbids writes, unless that is due to be looked at again */
  refuseWrites(): void {
    const { decision } = this;
    if (decision && this.runtime.indexCapture.isMuted && !this.isDue)
      throw new RowtideError(decision.problem, decision.fix);
  }

  /** Comes before each change of the index's mapping, aliases or metadata, and so before its first write. */
  async admit(found: FoundIndex, signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    await runtime.healer.noteIndex(found.uuid);
    const isFree =
      isClaimed(found, runtime.claim) ||
      (!found.metadata && (await isEmpty(senderOf(runtime, this.context, signal), found.name)));
    if (!isFree && !runtime.indexCapture.isMuted) {
      runtime.indexCapture.isUntouched = false;
      runtime.indexCapture.resync('another index, or another pipeline, has taken its name', 'source');
    }
    await this.permitWrites(signal);
    if (isFree) await runtime.noteClaimed(found);
  }

  /** Has an open decision looked at again at once, for someone who may just have mended its cause. */
  hurry(): void {
    // Callers share a look that is still due, or a stream of them would keep any look from being the last.
    const isPending = this.last !== undefined && this.last.atMs < this.hurriedAtMs && this.decision !== undefined;
    if (!isPending) this.hurriedAtMs = performance.now();
    this.runtime.indexCapture.owed.changed.notify();
  }

  /** Resolves when nothing is waiting to be judged, and the index may be written to. */
  judged(signal: AbortSignal): Promise<void> {
    return this.runtime.indexCapture.owed.changed.until(() => this.isAtRest, signal);
  }

  /** Resolves when a decision keeps the index from getting a resync that it is owed. */
  blocks(signal: AbortSignal): Promise<void> {
    const isBlocking = (): boolean => this.state.decision !== undefined && this.owesResync && this.isAtRest;
    return this.runtime.indexCapture.owed.changed.until(isBlocking, signal);
  }

  /** Lets go ahead what has been stopped. @returns undefined if nothing is, or no longer */
  async accept(signal: AbortSignal): Promise<Decision | undefined> {
    const { runtime, decision, state } = this;
    const shown = openDecisionIn(state);
    if (!shown) return undefined;
    if (runtime.isLive) {
      this.hurry();
      await this.reviewIfDue(signal);
      if (!state.decision) return undefined;
      // Consent is for the harm that was shown.
      if (state.decision !== shown) this.check();
      runtime.indexCapture.resync('a decision was accepted');
      // Rows that changed outside the binlog are missing from the records of their keys too.
      if (shown.cause === 'audit' || shown.cause === 'repair')
        this.context.capture().distrustKeys(runtime.indexCapture);
      await this.release(runtime.target.found, shown.documents);
    } else this.store({ succession: { ...shown, isAccepted: true } });
    await this.context.capture().flush(signal);
    runtime.log.warn({ reason: decision?.problem }, 'The decision is accepted');
    return decision;
  }

  /** Opens a decision if making the index equal to its tables would be too much. */
  async weighRepairs(cause: RepairCause, signal: AbortSignal): Promise<Harm> {
    const { runtime } = this;
    const { state, inferred } = runtime.indexCapture;
    for (;;) {
      await runtime.applied(signal);
      const { wantedAt } = state;
      let result: Harm | undefined;
      const task = async (own: AbortSignal): Promise<void> => {
        const found = await runtime.target.inspect(senderOf(runtime, this.context, own));
        if (!found) return void (result = noHarm);
        const harm = await this.weighOwn(found, this.countedFor(cause), own);
        // A resync that the binlog has asked for meanwhile, as for a TRUNCATE, accounts for any number of documents.
        if (isTooMuch(harm) && state.wantedAt !== wantedAt) return;
        const decision = await this.decide(cause, harm, found, own);
        result = harm;
        if (!decision) return;
        this.last = { atMs: performance.now(), inferred };
        this.store({ decision });
        await this.context.capture().flush(own);
      };
      await this.weighing.use(() => this.untilInferred(task, signal), signal);
      if (result) return result;
    }
  }

  /** Documents that go stale by design are overwritten in any number. */
  countedFor(cause: Cause): Counted {
    return cause === 'audit' && this.runtime.config.document.allowStale ? 'nothing' : causes[cause].counted;
  }

  reviewIfDue(signal: AbortSignal): Promise<void> {
    return this.weighing.use(async () => {
      while (this.isDue) await this.untilInferred((own) => this.judge(own), signal);
    }, signal);
  }

  get owesResync(): boolean {
    const { snapshot, wantedSince } = this.runtime.indexCapture.state;
    return (snapshot ?? wantedSince) !== undefined;
  }

  /** For the new index of a reindex, before it takes the place of the live one. @throws HeldError */
  async permitSwitch({ brake: live }: { brake: Brake }, signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    const found = await live.runtime.target.inspect(senderOf(runtime, this.context, signal));
    if (found) {
      if (this.isFresh) this.check();
      const cause = live.doubtOn(found) ?? (live.guardsOverwrites ? 'audit' : 'reindex');
      const bothCatchUp = (own: AbortSignal): Promise<void> =>
        catchUpIfAble(live.runtime, this.context.capture(), own).then(() => runtime.applied(own));
      this.last = { atMs: performance.now(), inferred: runtime.indexCapture.inferred };
      const question = {
        runtime,
        found,
        successor: runtime.target.found?.name,
        counted: this.countedFor(cause),
        catchUp: bothCatchUp,
      };
      const stopped = await this.decide(cause, await weigh(question, this.context, signal), found, signal);
      // An accepted decision is not open.
      this.store({ succession: stopped });
      if (this.decision) await this.context.capture().flush(signal);
      this.check();
    }
    this.store({ succession: undefined });
  }

  private get state(): BrakeState {
    return this.runtime.indexCapture.state.brake;
  }

  private get isFresh(): boolean {
    const { last } = this;
    if (last?.inferred !== this.runtime.indexCapture.inferred) return false;
    const { config, target } = this.runtime;
    const isPiped = pipelinesOf(target.found?.settings ?? new Map<string, string>(), config).length > 0;
    const intervalMs = isPiped ? pipedReviewIntervalMs : reviewIntervalMs;
    return last.atMs >= this.hurriedAtMs && performance.now() - last.atMs < intervalMs;
  }

  private get isDue(): boolean {
    const { inferences, decision } = this.state;
    return decision ? !this.isFresh : inferences.length > 0;
  }

  private get isAtRest(): boolean {
    return !this.isDue && !this.runtime.indexCapture.isMuted;
  }

  private async review(signal: AbortSignal): Promise<void> {
    do await this.reviewIfDue(signal);
    while (this.isDue);
    this.refuseWrites();
  }

  /** A further inference ends the task, since what that has seen may no longer hold. */
  private async untilInferred(task: (signal: AbortSignal) => Promise<void>, signal: AbortSignal): Promise<void> {
    const { indexCapture } = this.runtime;
    await this.context.capture().connectedOnce(signal);
    const { inferred } = indexCapture;
    await firstOf(
      signal,
      task,
      (own) => indexCapture.owed.changed.until(() => indexCapture.inferred !== inferred, own),
      (own) => indexCapture.failure(own),
    );
  }

  private async judge(signal: AbortSignal): Promise<void> {
    const { runtime, state } = this;
    const began = { atMs: performance.now(), inferred: runtime.indexCapture.inferred };
    const found = await runtime.target.inspect(senderOf(runtime, this.context, signal));
    if (found) await runtime.healer.noteIndex(found.uuid);
    let stopped: StoredDecision | undefined;
    let documents = 0;
    // Nobody searches the new index of a reindex. Its switch is weighed instead.
    if (found && runtime.isLive) {
      const cause = this.doubtOn(found) ?? this.causeInState();
      // What a resync that is owed would overwrite is no concern of a decision about deletes.
      const counted =
        cause === 'audit' && !this.guardsOverwrites && this.owesResync ? 'nothing' : this.countedFor(cause);
      const harm = await this.weighOwn(found, counted, signal);
      documents = harm.documents;
      this.finding = { ...began, differs: cause === 'server' && isTooMuch(harm) };
      stopped = await this.decide(cause, harm, found, signal);
    }
    if (began.inferred !== runtime.indexCapture.inferred) return;
    // A look that was asked for later is still due, but a long weighing must not be due again as soon as it ends.
    this.last = { ...began, atMs: began.atMs >= this.hurriedAtMs ? performance.now() : began.atMs };
    if (state.decision && !stopped) runtime.log.info('The index no longer needs a decision');
    if (!stopped) return this.release(found, documents);
    const inferences = state.inferences.filter((each) => causes[stopped.cause].stopsWrites || each === 'definition');
    this.store({ decision: stopped, inferences });
    await this.context.capture().flush(signal);
  }

  private weighOwn(found: FoundIndex, counted: Counted, signal: AbortSignal): Promise<Harm> {
    const { runtime, context } = this;
    return weigh(
      { runtime, found, counted, catchUp: (own) => catchUp(runtime, context.capture(), own) },
      context,
      signal,
    );
  }

  private doubtOn(found: FoundIndex): Doubt | undefined {
    return doubtOn(found, this.runtime.claim, !lacksLineage(this.state));
  }

  /** Whether the audit has stopped short of overwriting. No cause that counts only deletes may take that one's place. */
  private get guardsOverwrites(): boolean {
    const { decision } = this.state;
    return decision?.cause === 'audit' && !isOfDeletes(decision);
  }

  private causeInState(): Cause {
    const { inferences, decision } = this.state;
    const former = decision && !causes[decision.cause].stopsWrites ? decision.cause : undefined;
    if (inferences.includes('definition') && !this.guardsOverwrites) return 'definition';
    return former ?? inferences[0] ?? 'source';
  }

  /** @returns the decision that is stored already, if this one is much the same */
  private async decide(
    cause: Cause,
    harm: Harm,
    found: FoundIndex,
    signal: AbortSignal,
  ): Promise<StoredDecision | undefined> {
    const isHearsay = cause === 'server' && !isTooMuch(harm) && harm.documents > 0;
    const witness = isHearsay ? await this.context.serverTrial.witness(signal) : undefined;
    if (!isTooMuch(harm) && cause !== 'owner' && witness === undefined) return undefined;
    const former = this.state.decision ?? this.state.succession;
    const owner = cause === 'owner' ? ownerOf(found) : undefined;
    const stored = { cause, ...harm, owner, witness, sinceMs: former?.sinceMs ?? Date.now() };
    if (former && former.witness === witness && isMuchTheSame(former, stored)) return former;
    const { problem: reason, fix } = decisionOf(stored, this.runtime.config.name, this.context.config.path);
    const { documents, deleted, overwritten, examples } = harm;
    if (witness === undefined)
      this.runtime.log.error({ reason, fix, documents, deleted, overwritten, examples }, 'The index needs a decision');
    return stored;
  }

  private async release(found: FoundIndex | undefined, documents: number): Promise<void> {
    const { runtime } = this;
    const wasMuted = runtime.indexCapture.isMuted;
    if (found && this.doubtOn(found)) runtime.healer.outrankGeneration(found.metadata?.generation ?? 0);
    const claiming = found && runtime.noteClaimed(found);
    this.store({ inferences: [], decision: undefined });
    this.context.capture().noteTrusted(documents);
    if (wasMuted) runtime.target.invalidate();
    await claiming;
  }

  private store(changes: Partial<BrakeState>): void {
    Object.assign(this.state, changes);
    this.runtime.indexCapture.owed.save();
  }
}

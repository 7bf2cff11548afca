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
import { setTimeout as sleep } from 'node:timers/promises';
import {
  causes,
  decisionOf,
  isMuchTheSame,
  isOfDeletes,
  isTooMany,
  isTooMuch,
  lacksLineage,
  openDecisionIn,
  type BrakeState,
  type Cause,
  type Counted,
  type Decision,
  type Harm,
  type StoredDecision,
} from '../comparison/brake-state.js';
import type { Difference } from '../comparison/comparison.js';
import { isIndexMissing, isSinkUnavailable } from '../elasticsearch/client.js';
import { sampleIds } from '../elasticsearch/id-walk.js';
import { isEmpty, type FoundIndex, type Send } from '../elasticsearch/indexes.js';
import { pipelinesOf } from '../elasticsearch/ingest-pipeline.js';
import { doubtOn, isClaimed, ownerOf, type Claim, type Doubt } from '../elasticsearch/ownership.js';
import type { IndexSync } from '../indexer/index-sync.js';
import { Semaphore } from '../support/condition.js';
import { RowtideError } from '../support/errors.js';
import { firstOf } from '../support/task-group.js';
import type { Healer } from './healer.js';
import type { ServerTrial, Testimony } from './server-trial.js';
import { HeldError, type Supervisor } from './supervisor.js';
import { weigh, type WeighedIndex, type WeighingContext } from './weighing.js';

/** For how long a weighing holds: an open decision is looked at again after this, and repairs ask again. */
const reviewIntervalMs = 30_000;
/** A weighing runs the ingest pipelines, which may call a service that is paid for. */
const pipedReviewIntervalMs = 3_600_000;
/** What a sample may have missed, as a share of the index. */
const samplingSlack = 0.01;
const outagePollMs = 1_000;

export interface BrakedIndex extends WeighedIndex {
  readonly isLive: boolean;
  readonly claim: Claim;
  readonly healer: Healer;
  readonly sync: IndexSync;
  readonly supervisor: Supervisor;
  applied(signal: AbortSignal): Promise<void>;
  noteClaimed(found: FoundIndex): Promise<void>;
}

export class Brake {
  private readonly weighing = new Semaphore(1);
  /** When the last weighing began, and how many inferences there had been by then. */
  private last: { atMs: number; inferred: number } | undefined;
  private hurriedAtMs = 0;
  /** What the last weighing has found of an unknown server, before the other indexes were heard. */
  private finding: { atMs: number; inferred: number; differs: boolean } | undefined;
  /** How many more documents repairs may delete or overwrite on the strength of the last weighing. */
  private allowance: { cause: Cause; documents: number; untilMs: number } | undefined;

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
    if (finding?.inferred === runtime.indexCapture.inferred && finding.atMs >= this.hurriedAtMs)
      return finding.differs ? 'differs' : 'none';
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

  /** Comes before each change of the index's mapping, aliases or metadata, and so before its first write. */
  async admit(found: FoundIndex, signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    await runtime.healer.noteIndex(found.uuid);
    const isFree =
      isClaimed(found, runtime.claim) || (!found.metadata && (await isEmpty(this.sender(signal), found.name)));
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

  /** @returns those of the differences that may be repaired now. A decision is open if that is not all. */
  async sift(differences: Difference[], cause: 'audit' | 'repair', signal: AbortSignal): Promise<Difference[]> {
    const { state } = this;
    // A few stale documents are still mended while a decision is open about deleted ones.
    const mayGo = ({ kind }: Difference): boolean =>
      !state.decision || kind === 'missing' || (kind === 'stale' && isOfDeletes(state.decision));
    const isHarm = ({ kind }: Difference): boolean =>
      kind === 'extra' || (kind === 'stale' && this.countedFor(cause) !== 'nothing');
    const harmful = differences.filter(mayGo).filter(isHarm).length;
    if (harmful > 0 && !this.allows(cause, harmful)) await this.weighRepairs(cause, signal);
    if (this.allowance) this.allowance.documents -= harmful;
    return differences.filter(mayGo);
  }

  /** A retry deletes the old document of a dead letter whose row has gone, so retrying many is a repair. @throws HeldError */
  async permitRetries(signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    if (!runtime.isLive) return;
    await this.reviewIfDue(signal);
    const [letters, name] = [await runtime.deadLetters.count(signal), runtime.target.found?.name];
    if (name === undefined || !isTooMany(letters, 0)) return;
    this.check();
    // A resync that is owed has been permitted to delete the same documents.
    if (this.owesResync || this.allows('repair', 0)) return;
    const { total } = await sampleIds(this.sender(signal), name, 0).catch((error: unknown) => {
      if (isIndexMissing(error)) return { total: 0 };
      throw error;
    });
    if (total > 0 && isTooMany(letters, total)) await this.weighRepairs('repair', signal);
    this.check();
  }

  /** For the new index of a reindex, before it takes the place of the live one. @throws HeldError */
  async permitSwitch({ brake: live }: { brake: Brake }, signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    const found = await live.runtime.target.inspect(this.sender(signal));
    if (found) {
      if (this.isFresh) this.check();
      const cause = live.doubtOn(found) ?? (live.guardsOverwrites ? 'audit' : 'reindex');
      const catchUp = (own: AbortSignal): Promise<void> => live.catchUpIfAble(own).then(() => runtime.applied(own));
      this.last = { atMs: performance.now(), inferred: runtime.indexCapture.inferred };
      const question = {
        runtime,
        found,
        successor: runtime.target.found?.name,
        counted: this.countedFor(cause),
        catchUp,
      };
      const stopped = await this.decide(cause, await weigh(question, this.context, signal), found, signal);
      // An accepted decision is not open.
      this.store({ succession: stopped });
      if (this.decision) await this.context.capture().flush(signal);
      this.check();
    }
    this.store({ succession: undefined });
  }

  private allows(cause: Cause, documents: number): boolean {
    const { allowance } = this;
    return allowance?.cause === cause && allowance.documents >= documents && performance.now() < allowance.untilMs;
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
    await this.reviewIfDue(signal);
    const { decision } = this;
    if (decision && this.runtime.indexCapture.isMuted) throw new RowtideError(decision.problem, decision.fix);
  }

  private reviewIfDue(signal: AbortSignal): Promise<void> {
    return this.weighing.use(async () => {
      while (this.isDue) await this.untilInferred((own) => this.judge(own), signal);
    }, signal);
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
    const found = await runtime.target.inspect(this.sender(signal));
    if (found) await runtime.healer.noteIndex(found.uuid);
    let stopped: StoredDecision | undefined;
    let documents = 0;
    // Nobody searches the new index of a reindex. Its switch is weighed instead.
    if (found && runtime.isLive) {
      const cause = this.doubtOn(found) ?? this.causeInState();
      // What a resync that is owed would overwrite is no concern of a decision about deletes.
      const counted =
        cause === 'audit' && !this.guardsOverwrites && this.owesResync ? 'nothing' : this.countedFor(cause);
      const harm = await weigh({ runtime, found, counted, catchUp: (own) => this.catchUp(own) }, this.context, signal);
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

  private async weighRepairs(cause: Cause, signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    const { state, inferred } = runtime.indexCapture;
    for (let isDone = false; !isDone;) {
      await runtime.applied(signal);
      const { wantedAt } = state;
      const task = async (own: AbortSignal): Promise<void> => {
        const found = await runtime.target.inspect(this.sender(own));
        if (!found) return void (isDone = true);
        const counted = this.countedFor(cause);
        const harm = await weigh({ runtime, found, counted, catchUp: (each) => this.catchUp(each) }, this.context, own);
        // A resync that the binlog has asked for meanwhile, as for a TRUNCATE, accounts for any number of documents.
        if (isTooMuch(harm) && state.wantedAt !== wantedAt) return;
        isDone = true;
        const slack = harm.isEstimate ? samplingSlack * harm.documents : 0;
        const untilMs = performance.now() + reviewIntervalMs;
        const decision = await this.decide(cause, harm, found, own);
        this.allowance = { cause, documents: (decision ? 0 : harm.deleted) + harm.overwritten + slack, untilMs };
        if (!decision) return;
        this.last = { atMs: performance.now(), inferred };
        this.store({ decision });
        await this.context.capture().flush(own);
      };
      await this.weighing.use(() => this.untilInferred(task, signal), signal);
    }
  }

  private doubtOn(found: FoundIndex): Doubt | undefined {
    return doubtOn(found, this.runtime.claim, !lacksLineage(this.state));
  }

  /** Documents that go stale by design are overwritten in any number. */
  private countedFor(cause: Cause): Counted {
    return cause === 'audit' && this.runtime.config.document.allowStale ? 'nothing' : causes[cause].counted;
  }

  /** Whether the audit has stopped short of overwriting. No cause that counts only deletes may take that one's place. */
  private get guardsOverwrites(): boolean {
    const { decision } = this.state;
    return decision?.cause === 'audit' && !isOfDeletes(decision);
  }

  private get owesResync(): boolean {
    const { snapshot, wantedSince } = this.runtime.indexCapture.state;
    return (snapshot ?? wantedSince) !== undefined;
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
    this.allowance = undefined;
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

  /** It does not wait for a resync, which is waiting for the brake. */
  private async catchUp(signal: AbortSignal): Promise<void> {
    const { indexCapture, sync } = this.runtime;
    const capture = this.context.capture();
    if (indexCapture.isMuted) return;
    await capture.caughtUp(signal);
    await Promise.all([indexCapture.owed.rereadsPaid(signal), capture.visible(signal)]);
    await capture.flush(signal);
    await sync.settled(signal);
  }

  /** The index that a reindex replaces may be blocked or held, which is often why it is replaced. */
  private catchUpIfAble(signal: AbortSignal): Promise<void> {
    const { runtime } = this;
    const catchUp = async (own: AbortSignal): Promise<void> => {
      await this.context.capture().caughtUp(own);
      await runtime.applied(own).catch((error: unknown) => {
        if (!(error instanceof HeldError)) throw error;
      });
    };
    return firstOf(signal, catchUp, async (own) => {
      do await sleep(outagePollMs, undefined, { signal: own });
      while (!runtime.target.outage.current && !runtime.indexCapture.outage.current);
    });
  }

  private sender(signal: AbortSignal): Send {
    const { outage } = this.runtime.target;
    return (request) => outage.retry(() => this.context.client.send(request, signal), isSinkUnavailable, signal);
  }
}

/**
 * Guarantees that repairs of single documents do not add up to what the brake would stop.
 *
 * A repair that deletes or overwrites has the whole index weighed first. What that finds is an allowance, which further
 * repairs use up, and which lapses after a while.
 */
import { isOfDeletes, isTooMany, type RepairCause, type StoredDecision } from '../comparison/brake-state.js';
import type { Difference } from '../comparison/comparison.js';
import { isIndexMissing, isSinkUnavailable, type SearchClient } from '../elasticsearch/client.js';
import { sampleIds } from '../elasticsearch/id-walk.js';
import { reviewIntervalMs, type Brake, type BrakedIndex } from './brake.js';

/** What a sample may have missed, as a share of the index. */
const samplingSlack = 0.01;

interface Allowance {
  cause: RepairCause;
  documents: number;
  untilMs: number;
  /** It holds only as long as these two stay as they are. */
  decision: StoredDecision | undefined;
  inferred: number;
}

export class RepairGate {
  private allowance: Allowance | undefined;

  constructor(
    private readonly runtime: BrakedIndex,
    private readonly brake: Brake,
    private readonly client: SearchClient,
  ) {}

  /** @returns those of the differences that may be repaired now. A decision is open if that is not all. */
  async sift(differences: Difference[], cause: RepairCause, signal: AbortSignal): Promise<Difference[]> {
    const state = this.runtime.indexCapture.state.brake;
    // A few stale documents are still mended while a decision is open about deleted ones.
    const mayGo = ({ kind }: Difference): boolean =>
      !state.decision || kind === 'missing' || (kind === 'stale' && isOfDeletes(state.decision));
    const isHarm = ({ kind }: Difference): boolean =>
      kind === 'extra' || (kind === 'stale' && this.brake.countedFor(cause) !== 'nothing');
    const harmful = differences.filter(mayGo).filter(isHarm).length;
    if (harmful > 0 && !this.allows(cause, harmful)) await this.weigh(cause, signal);
    if (this.allowance) this.allowance.documents -= harmful;
    return differences.filter(mayGo);
  }

  /** A retry deletes the old document of a dead letter whose row has gone, so retrying many is a repair. @throws HeldError */
  async permitRetries(signal: AbortSignal): Promise<void> {
    const { runtime, brake } = this;
    const letters = await runtime.deadLetters.count(signal);
    if (!runtime.isLive || !isTooMany(letters, 0)) return;
    await brake.reviewIfDue(signal);
    brake.check();
    // A resync that is owed has been permitted to delete the same documents.
    if (brake.owesResync || this.allows('repair', 0)) return;
    const documents = await this.countDocuments(signal);
    if (documents > 0 && isTooMany(letters, documents)) await this.weigh('repair', signal);
    brake.check();
  }

  private allows(cause: RepairCause, documents: number): boolean {
    const { allowance } = this;
    const { state, inferred } = this.runtime.indexCapture;
    if (allowance?.cause !== cause || allowance.documents < documents) return false;
    return (
      allowance.decision === state.brake.decision &&
      allowance.inferred === inferred &&
      performance.now() < allowance.untilMs
    );
  }

  private async weigh(cause: RepairCause, signal: AbortSignal): Promise<void> {
    const harm = await this.brake.weighRepairs(cause, signal);
    const { state, inferred } = this.runtime.indexCapture;
    const { decision } = state.brake;
    const slack = harm.isEstimate ? samplingSlack * harm.documents : 0;
    const documents = (decision ? 0 : harm.deleted) + harm.overwritten + slack;
    this.allowance = { cause, documents, untilMs: performance.now() + reviewIntervalMs, decision, inferred };
  }

  private async countDocuments(signal: AbortSignal): Promise<number> {
    const { found, outage } = this.runtime.target;
    if (!found) return 0;
    try {
      const count = (): Promise<{ total: number }> =>
        sampleIds((request) => this.client.send(request, signal), found.name, 0);
      return (await outage.retry(count, isSinkUnavailable, signal)).total;
    } catch (error) {
      if (isIndexMissing(error)) return 0;
      throw error;
    }
  }
}

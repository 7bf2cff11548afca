import type { Entries } from '../../broker/record-batches.js';
import type { StoredValue } from '../../support/state-store.js';

export const headId = 'head/0';
export const renewalIntervalMs = 2_000;
const leaseMs = 10_000;
/** A watcher that has not looked for this long, or could not, knows nothing of what the holder could do meanwhile. */
const maxBlindMs = 3_000;

/** The lease and the leader's state in one document, so that a leader who has lost the one cannot write the other. */
export interface Head {
  pipeline: string;
  /** Messages of another history mean nothing. */
  history: string;
  /** Rises with each leader. */
  epoch: number;
  /** Absent once the lease has been given back. */
  holder?: LeaseHolder;
  /** By the holder's clock, and so only a hint. */
  renewedAtMs: number;
  /** The state is these documents, oldest first, and then `recent`. */
  segments: { id: string; bytes: number }[];
  recent: Entries;
}

export interface LeaseHolder {
  id: string;
  /** Host and process, for people. */
  name: string;
}

/** Tells from repeated readings of the head whether its lease has lapsed. It compares no two machines' clocks. */
export class LeaseObserver {
  private stamp: string | undefined;
  private unchangedSinceMs = 0;
  private lookedAtMs = -Infinity;

  /** @param graceMs leaves others the time to take a free lease first */
  constructor(private readonly graceMs = 0) {}

  isVacant(head: StoredValue<Head> | undefined): boolean {
    if (!head) return true;
    const now = performance.now();
    if (head.stamp !== this.stamp || now - this.lookedAtMs > maxBlindMs) this.unchangedSinceMs = now;
    this.stamp = head.stamp;
    this.lookedAtMs = now;
    const { holder, renewedAtMs } = head.value;
    if (!holder && Date.now() - renewedAtMs > this.graceMs) return true;
    return now - this.unchangedSinceMs >= (holder ? leaseMs : 0) + this.graceMs;
  }
}

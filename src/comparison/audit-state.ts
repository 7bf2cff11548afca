// What is known of the comparisons of one index. It is plain data, and is stored with the state of its capture.
import type { IdCursor } from '../model/id.js';
import type { Timestamp } from '../model/time.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';

/** How far a comparison of a whole index has come: first through its tables, and then through its ids. The tables go in the order of their quoted names. */
export type Progress =
  { phase: 'rows'; table?: string; order?: string; cursor?: KeyCursor } | { phase: 'ids'; cursor?: IdCursor };

export interface Tally {
  rows: number;
  missing: number;
  stale: number;
  extra: number;
  repaired: number;
  /** How many ids belong to several rows, if any do. */
  sharedIds?: number;
}

export interface Verification extends Tally {
  finishedAtMs: number;
}

export interface AuditRound {
  startedAtMs: Timestamp;
  /** When its last step ended. */
  steppedAtMs?: Timestamp;
  progress: Progress;
  tally: Tally;
  /** Set once it has passed over a difference that a dead letter accounts for. */
  hasMetLetters?: true;
}

/** Why a comparison that has ended proves no equality. */
export type Unproven = 'differences' | 'dead letters' | 'mapping differs' | 'content not compared';

export interface AuditState {
  /** When the pause before the next round began. */
  restingSinceMs: Timestamp;
  round?: AuditRound;
  /** How long the last round took. */
  roundMs?: number;
  /** Of the last round or `verify`. */
  last?: Verification;
  /** When that ended, if it has shown every document to be equal to its rows. */
  provenAtMs?: Timestamp;
  /** Otherwise, why it has not. */
  unproven?: Unproven;
}

export function emptyTally(): Tally {
  return { rows: 0, missing: 0, stale: 0, extra: 0, repaired: 0 };
}

export function countSharedIds(tally: Tally, found: unknown[] = []): void {
  if (found.length > 0) tally.sharedIds = (tally.sharedIds ?? 0) + found.length;
}

/** @param obstacle what keeps the index from being proven equal, even if no difference is left */
export function noteOutcome(state: AuditState, tally: Tally, obstacle: Unproven | undefined): void {
  const finishedAtMs = Date.now();
  const differs = tally.missing + tally.stale + tally.extra > tally.repaired || tally.sharedIds;
  state.last = { finishedAtMs, ...tally };
  state.unproven = differs ? 'differences' : obstacle;
  state.provenAtMs = state.unproven ? undefined : finishedAtMs;
}

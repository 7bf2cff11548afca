/**
 * The one record of what an index is owed: rereads, the snapshot in progress, and the one after it. `wait`, the lag
 * and `status` read this and nothing else.
 *
 * It has one rule. An entry leaves only when it is done, or in the commit that records something which covers it. What
 * covers an entry is then owed from as early as the entry was, so whoever waits for the one also waits for the other.
 */
import type { Sequence } from '../model/version.js';
import { Condition } from '../support/condition.js';
import type { Transport } from '../transport/transport.js';
import { earlier, saveCaptureState, type CaptureState, type Since, type Snapshot } from './capture-state.js';
import type { SavedState } from './publish/saved-state.js';
import type { Sequencer } from './publish/sequencer.js';
import { StateSets } from './publish/state-sets.js';
import { OwedRereads, type Bundle, type RereadTarget } from './reread/owed-rereads.js';

/** Requests that are this close count as equally old, which keeps the list of ages short. */
const momentMs = 1_000;

export interface OwedWorkParts {
  sequencer: Sequencer;
  state: SavedState;
  sets: StateSets;
}

export interface OwedSummary {
  rereads: number;
  /** When the oldest of the work was asked for. A first load does not count: it answers no commit. */
  sinceMs: number | undefined;
}

export class OwedWork {
  readonly rereads: OwedRereads;
  /** Notified of every change of the snapshots. */
  readonly changed = new Condition();
  /** How many calls of `paid` are waiting. */
  waiters = 0;
  private moment: Required<Since> | undefined;

  constructor(
    private readonly name: string,
    readonly state: CaptureState,
    private readonly parts: OwedWorkParts,
  ) {
    state.rereadsId ??= parts.sequencer.next().toString(36);
    this.rereads = new OwedRereads(state.rereadsId, parts.sets);
    this.save();
  }

  get summary(): OwedSummary {
    return summaryOf(this.state, this.rereads);
  }

  /** Resolves when all that is owed now is in the outbox. What is asked for later is not waited for. */
  async paid(signal: AbortSignal): Promise<void> {
    const { state, rereads } = this;
    const now = this.parts.sequencer.last;
    const isLater = (since: Since | undefined): boolean => !since || since.at > now;
    this.moment = undefined;
    this.waiters++;
    this.changed.notify();
    try {
      // A snapshot can come to cover a reread, and can leave one behind.
      do {
        await rereads.changed.until(() => isLater(rereads.oldest), signal);
        await this.changed.until(() => isLater(state.snapshot?.since) && isLater(state.wantedSince), signal);
      } while (!isLater(rereads.oldest));
    } finally {
      this.waiters--;
    }
  }

  /** Like `paid`, for the rereads alone. */
  rereadsPaid(signal: AbortSignal): Promise<void> {
    const { rereads } = this;
    const now = this.parts.sequencer.last;
    this.moment = undefined;
    return rereads.changed.until(() => (rereads.oldest?.at ?? Infinity) > now, signal);
  }

  reread(target: RereadTarget): void {
    const { sequencer } = this.parts;
    if (this.rereads.length === 0 || !this.moment || Math.abs(Date.now() - this.moment.ms) >= momentMs) {
      this.moment = this.now();
    }
    this.rereads.add(target, this.moment, sequencer.last);
  }

  /** Asks for a snapshot that starts after now. A running one goes on, so that frequent requests cannot starve it. */
  want(tables: 'all' | string[], since: Since = this.now()): void {
    const { state } = this;
    state.wanted = tables === 'all' || state.wanted === 'all' ? 'all' : [...new Set([...state.wanted, ...tables])];
    state.wantedAt = this.parts.sequencer.next();
    state.wantedSince = earlier(since, state.wantedSince);
    this.save();
  }

  /** Notes that rows and cursors from before now may mean something else. Every table is read again. */
  redefine(): void {
    this.state.definedAt = this.parts.sequencer.next();
    this.moment = undefined;
    this.want('all');
  }

  /** Gives up the running snapshot for a new one, when what it has read is lost or of no use. */
  startOver(): void {
    const { snapshot } = this.state;
    this.state.snapshot = undefined;
    this.want('all', snapshot?.since);
  }

  /**
   * Drops rereads that the tables no longer fit. The change of the tables has asked for a snapshot, which covers them.
   */
  cover(bundle: Bundle): void {
    const { state } = this;
    const { since } = bundle;
    if (since.at > state.definedAt) this.want('all', since);
    else if (state.snapshot && state.snapshot.startedAt > state.definedAt) {
      state.snapshot.since = earlier(since, state.snapshot.since);
    } else if (state.syncedAt < state.definedAt) this.want('all', since);
    this.save();
    this.rereads.finish(bundle);
  }

  /** Turns what is wanted into the running snapshot. */
  beginSnapshot(all: string[], isIndexEmpty: boolean): Snapshot {
    const { state } = this;
    const { wanted, wantedSince: since = this.now() } = state;
    const startedAt = this.parts.sequencer.next();
    const tables = wanted === 'all' ? all : wanted;
    state.snapshot = {
      startedAt,
      since,
      tables,
      rows: 0,
      estimatedRows: 0,
      sweeps: !isIndexEmpty && wanted === 'all' && all.length > 0,
      compares: !isIndexEmpty,
    };
    state.wanted = [];
    state.wantedSince = undefined;
    this.save();
    return state.snapshot;
  }

  endSnapshot({ startedAt }: Snapshot): void {
    this.state.snapshot = undefined;
    this.state.syncedAt = startedAt;
    this.save();
  }

  save(): void {
    saveCaptureState(this.parts.state, this.name, this.state);
    this.changed.notify();
  }

  private now(): { at: Sequence; ms: number } {
    return { at: this.parts.sequencer.next(), ms: Date.now() };
  }
}

/** For a pipeline that is not running. */
export function summaryOfStored(state: CaptureState, transport: Transport): OwedSummary {
  const { rereadsId } = state;
  return summaryOf(state, rereadsId === undefined ? undefined : new OwedRereads(rereadsId, new StateSets(transport)));
}

function summaryOf({ snapshot, wantedSince, syncedAt }: CaptureState, rereads: OwedRereads | undefined): OwedSummary {
  const all = [rereads?.oldest, ...(syncedAt === 0 ? [] : [snapshot?.since, wantedSince])];
  const times = all.flatMap((since) => since?.ms ?? []);
  return { rereads: rereads?.length ?? 0, sinceMs: times.length > 0 ? Math.min(...times) : undefined };
}

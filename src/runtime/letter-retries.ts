/**
 * Guarantees that the row of every dead letter is read again until the index takes its document, at a bounded cost.
 *
 * Each letter says when it is due, so a restart loses nothing. A round lists the letters, and retries those that are
 * due, a page at a time. The newest failures go first, since they are the likeliest to pass. Listing, and a page that
 * fails again, are followed by a rest in proportion to the time that they took.
 *
 * A write that was refused for its version is no fault of its document. It is retried at once, and `wait` waits for it.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import {
  canBeReread,
  dueAtOf,
  firstRetryMs,
  outrankedReason,
  type DeadLetter,
  type DeadLetters,
  type Settled,
} from '../indexer/dead-letters.js';
import { Condition, Semaphore } from '../support/condition.js';
import { TaskGroup } from '../support/task-group.js';
import { HeldError } from './supervisor.js';

const lookIntervalMs = 1_000;
const maxRoundLetters = 10_000;
/** A page is kept this short, because a live change or a `wait` may have to queue behind it. */
const pageMs = 1_000;
const firstPageLetters = 16;
const maxPageLetters = 1_000;
const maxPollMs = 500;
/** For how long a page is watched while nothing becomes of its letters. */
const patienceMs = 5_000;
const restPerListingMs = 8;
const restPerIdleListingMs = 30;
const restPerFailingMs = 4;

type Due = Settled & { failingSince: number };

export class LetterRetries {
  /** Rises with each retry that `wait` has to wait for. */
  urgentRequests = 0;
  /** An earlier run may have left some. */
  private hasOutranked = true;
  private readonly changed = new Condition();
  private readonly urgent = new Semaphore(1);
  private pageLetters = firstPageLetters;
  /** When the letters of these versions were retried. A retry that leaves its letter as it was must slow down too. */
  private triedAt = new Map<number, number>();

  constructor(
    private readonly letters: DeadLetters,
    private readonly reread: (letter: DeadLetter) => void,
    /** Throws a HeldError while the brake forbids retries. */
    private readonly permit: (signal: AbortSignal) => Promise<void>,
  ) {}

  async run(stop: AbortSignal): Promise<void> {
    const tasks = new TaskGroup(stop);
    tasks.run(async (signal) => {
      for (;;) {
        await this.changed.until(() => this.hasOutranked, signal);
        await this.retryOutranked(signal);
      }
    });
    tasks.run(async (signal) => {
      const startedAt = Date.now();
      for (let restMs = firstRetryMs; ;) {
        await sleep(Math.max(restMs, lookIntervalMs), undefined, { signal });
        restMs = (await this.letters.count(signal)) > 0 ? await this.round(startedAt, signal) : 0;
      }
    });
    await tasks.ended();
  }

  onOutranked(): void {
    this.hasOutranked = true;
    this.changed.notify();
  }

  retryOutranked(signal: AbortSignal): Promise<void> {
    const retry = async (): Promise<void> => {
      if (!this.hasOutranked) return;
      this.hasOutranked = false;
      for await (const letter of this.letters.list(signal)) {
        if (letter.reason !== outrankedReason) continue;
        this.reread(letter);
        this.urgentRequests++;
      }
    };
    return this.urgent.use(retry, signal).catch((error: unknown) => {
      this.onOutranked();
      throw error;
    });
  }

  /** @returns how long to rest */
  private async round(startedAt: number, signal: AbortSignal): Promise<number> {
    const began = performance.now();
    const due = await this.listDue(startedAt, signal);
    const listingMs = performance.now() - began;
    const restPerMs = due.length > 0 ? restPerListingMs : restPerIdleListingMs;
    let hasPassed = false;
    while (due.length > 0 && (await this.isPermitted(signal))) {
      const page = due.splice(0, this.pageLetters);
      const pageBegan = performance.now();
      const failed = await this.letters.retrying.use(() => this.retry(page, signal), signal);
      const tookMs = performance.now() - pageBegan;
      if (tookMs > pageMs) this.pageLetters = Math.max(Math.ceil(page.length / 2), firstPageLetters);
      else if (page.length === this.pageLetters) this.pageLetters = Math.min(2 * page.length, maxPageLetters);
      hasPassed ||= failed < page.length;
      // A page that has waited out an outage has cost no more than another.
      const restMs = (restPerFailingMs * Math.min(tookMs, pageMs) * failed) / page.length;
      await sleep(restMs, undefined, { signal });
    }
    return hasPassed ? 0 : restPerMs * Math.min(listingMs, 10 * pageMs);
  }

  private async isPermitted(signal: AbortSignal): Promise<boolean> {
    try {
      await this.permit(signal);
      return true;
    } catch (error) {
      if (error instanceof HeldError) return false;
      throw error;
    }
  }

  /** A start makes every letter due, since whoever restarts a pipeline has often mended something. */
  private async listDue(startedAt: number, signal: AbortSignal): Promise<Due[]> {
    const newestFirst = (all: Due[]): Due[] =>
      all.sort((a, b) => b.failingSince - a.failingSince).slice(0, maxRoundLetters);
    const unchanged = new Map<number, number>();
    const now = Date.now();
    let due: Due[] = [];
    for await (const letter of this.letters.list(signal)) {
      const { id, routing, version, rejectedAt, failingSince = rejectedAt } = letter;
      if (!canBeReread(letter)) continue;
      const triedAt = this.triedAt.get(version);
      if (triedAt !== undefined) unchanged.set(version, triedAt);
      const lastAt = triedAt ?? rejectedAt;
      if (lastAt >= startedAt && now < dueAtOf({ failingSince, rejectedAt: lastAt })) continue;
      if (due.push({ id, routing, version, failingSince }) >= 2 * maxRoundLetters) due = newestFirst(due);
    }
    this.triedAt = unchanged;
    return newestFirst(due);
  }

  /**
   * Watches the letters, and not the index as a whole, which may be hours behind with a load.
   * @returns how many are still dead letters
   */
  private async retry(page: Due[], signal: AbortSignal): Promise<number> {
    // Some have been dropped, written or rejected again since they were listed.
    let open = unchangedOf(page, await this.letters.find(page, signal));
    for (const letter of open) {
      this.triedAt.set(letter.version, Date.now());
      this.reread(letter);
    }
    let rejected = 0;
    for (let quietMs = 0; open.length > 0 && quietMs < patienceMs;) {
      const pollMs = Math.min(20 + quietMs / 2, maxPollMs);
      await sleep(pollMs, undefined, { signal });
      const found = await this.letters.find(open, signal);
      const unchanged = unchangedOf(open, found);
      rejected += found.filter((letter) => letter).length - unchanged.length;
      quietMs = unchanged.length < open.length ? 0 : quietMs + pollMs;
      open = unchanged;
    }
    return rejected + open.length;
  }
}

function unchangedOf(known: Settled[], found: (DeadLetter | undefined)[]): DeadLetter[] {
  return found.filter((letter, at): letter is DeadLetter => letter?.version === known[at]!.version);
}

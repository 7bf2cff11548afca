import { setTimeout as sleep } from 'node:timers/promises';

/** Keeps the work of all its users together to a rate. */
export class Throttle {
  private freeAtMs = 0;

  constructor(private readonly perSecond = Infinity) {}

  /** A step larger than a second's worth would come as a burst. */
  limit(step: number): number {
    return Math.min(step, this.perSecond);
  }

  /** Pauses for work that has been done. */
  async spend(amount: number, signal: AbortSignal): Promise<void> {
    if (this.perSecond === Infinity) return;
    this.freeAtMs = Math.max(this.freeAtMs, Date.now()) + (amount / this.perSecond) * 1000;
    await sleep(this.freeAtMs - Date.now(), undefined, { signal });
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { messageOf } from './errors.js';

const firstRetryDelayMs = 50;
const maxRetryDelayMs = 3_000;
const reminderIntervalMs = 30_000;

export interface Wait {
  subject: string;
  reason: string;
  sinceMs: number;
}

/** Waits for something that is unavailable, without limit, and keeps the operator informed. The one retry helper. */
export class Outage {
  private sinceMs?: number;
  private reason = '';
  private remindedAtMs = 0;

  /** @param subject what is waited for, such as "the sink" */
  constructor(
    private readonly subject: string,
    private readonly log: Logger,
  ) {}

  get current(): Wait | undefined {
    return this.sinceMs === undefined
      ? undefined
      : { subject: this.subject, reason: this.reason, sinceMs: this.sinceMs };
  }

  /** Repeats `attempt` for as long as it fails with errors that time can heal. */
  async retry<T>(attempt: () => Promise<T>, isTransient: (error: unknown) => boolean, signal: AbortSignal): Promise<T> {
    for (;;) {
      signal.throwIfAborted();
      try {
        const result = await attempt();
        this.end();
        return result;
      } catch (error) {
        signal.throwIfAborted();
        if (!isTransient(error)) throw error;
        this.report(messageOf(error));
        await this.backOff(signal);
      }
    }
  }

  report(reason: string): void {
    const now = Date.now();
    this.reason = reason;
    if (this.sinceMs !== undefined && now - this.remindedAtMs < reminderIntervalMs) return;
    this.sinceMs ??= now;
    this.remindedAtMs = now;
    this.log.warn({ reason }, `Waiting for ${this.subject}`);
  }

  /** Pauses for as long as the outage has lasted, within limits, which doubles the pause each time. */
  async backOff(signal: AbortSignal): Promise<void> {
    const lastedMs = Date.now() - (this.sinceMs ?? Date.now());
    await sleep(Math.min(Math.max(lastedMs, firstRetryDelayMs), maxRetryDelayMs), undefined, { signal });
  }

  end(): void {
    if (this.sinceMs === undefined) return;
    this.log.info({ seconds: Math.round((Date.now() - this.sinceMs) / 1000) }, `Done waiting for ${this.subject}`);
    this.sinceMs = undefined;
  }
}

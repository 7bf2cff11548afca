import { binlogEnd, untilVisible } from '../../mysql/connection/server.js';
import type { Session } from '../../mysql/connection/session.js';
import type { Source } from '../../mysql/connection/source.js';
import { Condition } from '../../support/condition.js';
import type { TaskGroup } from '../../support/task-group.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { Stream } from '../stream/stream.js';
import { Watch } from './deduplication-window.js';

/**
 * Fits queries into the stream with no lock. A query may miss what the stream has published, and may see what the
 * stream has yet to reach, so it is fenced on both sides:
 *
 * 1. A watch starts to note what the stream publishes, and the query waits until it can see all from before that.
 * 2. Its result is used once the stream has passed the binlog's end as taken after it.
 *
 * A row that the watch has not noted is then exactly as the stream would have it.
 */
export class Fence {
  private readonly signal: AbortSignal;
  private newest?: { watch: Watch; isVisible: Promise<void> };

  constructor(
    private readonly source: Source,
    private readonly stream: Stream,
    private readonly publisher: Publisher,
    private readonly outbox: Outbox,
    private readonly link: TaskGroup,
  ) {
    this.signal = link.signal;
  }

  /** `pass`, for a caller that outlives the connection. @returns false if the connection ended first */
  async tryToPass(signal: AbortSignal): Promise<boolean> {
    let outcome: boolean | undefined;
    const ended = new Condition();
    this.link.run(async () => {
      try {
        outcome = await this.pass(() => true);
      } finally {
        outcome ??= false;
        ended.notify();
      }
    });
    await ended.until(() => outcome !== undefined, signal);
    return outcome === true;
  }

  /** Runs `action` between two transactions, once the stream has published all that is in the binlog now. */
  async pass<T>(action: () => T): Promise<T> {
    return this.stream.whenPast(await this.source.use(binlogEnd, this.signal), action, this.signal);
  }

  /**
   * @param notBefore a version: the query sees every transaction that had been published by then
   * @param use runs between two transactions
   */
  async read<T, R>(
    notBefore: number,
    query: (session: Session) => Promise<T>,
    use: (result: T, watch: Watch) => R,
  ): Promise<R> {
    for (;;) {
      const { watch, isVisible } = this.watchSince(notBefore);
      watch.readers++;
      try {
        await isVisible;
        const result = await this.source.use(query, this.signal);
        const used = await this.pass(() => (watch.isOverrun ? undefined : { outcome: use(result, watch) }));
        if (used) return used.outcome;
      } finally {
        watch.readers--;
        if (watch.readers === 0 && watch !== this.newest?.watch) this.publisher.watches.delete(watch);
      }
    }
  }

  /** An older watch only notes more, so one serves many reads, and its wait for visibility is paid once. */
  private watchSince(notBefore: number): { watch: Watch; isVisible: Promise<void> } {
    const { newest } = this;
    if (newest && (newest.watch.openedAt ?? Infinity) > notBefore && !newest.watch.isWorn) return newest;
    if (newest?.watch.readers === 0) this.publisher.watches.delete(newest.watch);
    const watch = new Watch();
    this.newest = { watch, isVisible: this.open(watch) };
    return this.newest;
  }

  private async open(watch: Watch): Promise<void> {
    // Catching up first keeps a backlog out of the watch.
    const seen = await this.pass(() => {
      watch.openedAt = this.outbox.nextVersion();
      this.publisher.watches.add(watch);
      return this.stream.tracker.seen;
    });
    const { source, signal } = this;
    await source.use((session) => untilVisible(session, seen, source.options.commitDelayMs, signal), signal);
  }
}

/**
 * Guarantees that a row which a query has read never replaces a newer state from the binlog, and takes no lock. It is
 * the watermark algorithm of DBLog, with positions in the binlog for watermarks, so nothing is written to the source.
 *
 * A query may miss what the stream has published, and may see what the stream has yet to reach. So:
 *
 * 1. Low watermark. A deduplication window starts to collect the keys that the stream publishes. The query waits until
 *    it can see every transaction from before that.
 * 2. High watermark. After the query, the end of the binlog is taken. The result is used once the stream is past it.
 *
 * A row whose key is not in the window is then exactly as the stream would have it. The other rows are dropped.
 */
import assert from 'node:assert';
import { abortable } from '../../broker/deferred.js';
import type { Sequence } from '../../model/version.js';
import { binlogEnd } from '../../mysql/connection/server.js';
import type { Session } from '../../mysql/connection/session.js';
import { OtherServerError } from '../../mysql/connection/source-errors.js';
import type { Source } from '../../mysql/connection/source.js';
import { untilVisible, type Seen } from '../../mysql/connection/visibility.js';
import type { TaskGroup } from '../../support/task-group.js';
import type { Sequencer } from '../publish/sequencer.js';
import type { Stream } from '../stream/stream.js';
import { DeduplicationWindow, type OpenWindows } from './deduplication-window.js';

/** A query's own failure concerns its reader alone. Any other failure ends the connection. */
export type Answer<T> = { result: T } | { error: unknown };

export class Watermarks {
  private readonly signal: AbortSignal;
  private newest?: { window: DeduplicationWindow; isVisible: Promise<void> };
  private visibleXaCommits = 0;

  constructor(
    private readonly source: Source,
    private readonly stream: Stream,
    private readonly windows: OpenWindows,
    private readonly sequencer: Sequencer,
    private readonly connection: TaskGroup,
  ) {
    this.signal = connection.signal;
  }

  /** Runs `action` between two transactions, once the stream has published all that is in the binlog now. */
  async whenCaughtUp<T>(action: () => T, signal = this.signal): Promise<T> {
    const end = await abortable(this.orDisconnect(this.source.use(binlogEnd, this.signal)), signal);
    return this.stream.whenPast(end, action, signal);
  }

  /** A query outside the watermarks. */
  async ask<T>(query: (session: Session) => Promise<T>, signal = this.signal): Promise<Answer<T>> {
    try {
      return { result: await this.source.use(query, signal) };
    } catch (error) {
      if (error instanceof OtherServerError) this.connection.fail(error);
      signal.throwIfAborted();
      return { error };
    }
  }

  /** Does the waiting of a later `read`, which can take a second, so that its caller need hold nothing meanwhile. */
  async untilVisible(notBefore: Sequence, signal: AbortSignal): Promise<void> {
    await abortable(this.windowSince(notBefore).isVisible, signal);
  }

  /**
   * @param notBefore a version: the query sees every transaction that had been published by then
   * @param use runs between two transactions
   * @param signal has to abort when the connection ends
   * @param inspect runs after the query, with no connection held
   */
  async read<T, R>(
    notBefore: Sequence,
    query: (session: Session) => Promise<T>,
    use: (answer: Answer<T>, window: DeduplicationWindow) => R,
    signal = this.signal,
    inspect?: (result: T) => Promise<void>,
  ): Promise<R> {
    for (;;) {
      const { window, isVisible } = this.windowSince(notBefore);
      window.readers++;
      try {
        await abortable(isVisible, signal);
        const answer = await this.ask(query, signal);
        if (inspect && 'result' in answer) await inspect(answer.result);
        const useUnlessOverrun = (): { outcome: R } | undefined => {
          if (window.isOverrun) return undefined;
          assert(this.windows.has(window), 'A window was closed between its watermarks.');
          return { outcome: use(answer, window) };
        };
        const used = await this.whenCaughtUp(useUnlessOverrun, signal);
        if (used) return used.outcome;
      } finally {
        window.readers--;
        if (window.readers === 0 && window !== this.newest?.window) this.windows.delete(window);
      }
    }
  }

  private orDisconnect<T>(task: Promise<T>): Promise<T> {
    task.catch((error: unknown) => this.connection.fail(error));
    return task;
  }

  /**
   * A window that was opened earlier holds more keys, which is safe. So reads share one, and wait for visibility once.
   */
  private windowSince(notBefore: Sequence): { window: DeduplicationWindow; isVisible: Promise<void> } {
    const { newest } = this;
    if (newest && (newest.window.openedAt ?? Infinity) > notBefore && !newest.window.isCrowded) return newest;
    if (newest?.window.readers === 0) this.windows.delete(newest.window);
    const window = new DeduplicationWindow();
    this.newest = { window, isVisible: this.orDisconnect(this.open(window)) };
    return this.newest;
  }

  private async open(window: DeduplicationWindow): Promise<void> {
    const { source, stream, signal } = this;
    const begin = (): { seen: Seen; xaCommits: number } => {
      window.openedAt = this.sequencer.next();
      this.windows.add(window);
      const { xaCommits } = stream;
      return { seen: { ...stream.tracker.seen, hasXaCommit: xaCommits > this.visibleXaCommits }, xaCommits };
    };
    // A stream that is behind catches up first, so that the keys of a backlog do not fill the window.
    const { seen, xaCommits } = await (stream.seemsCurrent
      ? stream.whenPast(stream.tracker.coordinates, begin, signal)
      : this.whenCaughtUp(begin));
    await source.use((session) => untilVisible(session, seen, source.options.commitDelayMs, signal), signal);
    this.visibleXaCommits = Math.max(this.visibleXaCommits, xaCommits);
  }
}

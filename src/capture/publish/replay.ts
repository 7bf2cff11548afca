/**
 * Guarantees that no document goes back in time when the stream reads a stretch of the binlog for a second time.
 *
 * Where messages cannot commit with the checkpoint, a process that dies may have sent some beyond it. It records how
 * far it may have gone, the horizon, before it sends. Up to there the index can be ahead of the row images, so the
 * next process reads each row from its table instead: what the table has now is never older.
 */
import { compareCoordinates, type BinlogCoordinates } from '../../model/coordinates.js';
import type { Sequence } from '../../model/version.js';
import type { PositionTracker } from '../../mysql/binlog/position.js';
import { binlogEnd, type Server } from '../../mysql/connection/server.js';
import type { Session } from '../../mysql/connection/session.js';

/** A stored format. */
export interface SendHorizon {
  version: Sequence;
  /** The identity of the only server on which `mark` means anything. */
  server?: string;
  mark?: BinlogCoordinates;
}

export class Replay {
  constructor(private until: SendHorizon | undefined) {}

  /** Undefined once the stream has passed it. */
  get horizon(): SendHorizon | undefined {
    return this.until;
  }

  /** Takes up a new connection. @param isResumed whether it goes on from the saved position */
  async connect(session: Session, { identity }: Server, isResumed: boolean): Promise<void> {
    const { until } = this;
    if (!until || (isResumed && until.mark && until.server === identity)) return;
    // The recorded offset means nothing here, but no process can have read beyond the end.
    this.until = { ...until, server: identity, mark: await binlogEnd(session) };
  }

  /** Whether the transaction that ends here may have been sent before. The first that was not ends the replay. */
  covers(end: BinlogCoordinates): boolean {
    const isCovered = this.until?.mark !== undefined && compareCoordinates(end, this.until.mark) <= 0;
    if (!isCovered) this.until = undefined;
    return isCovered;
  }

  /** Ends the replay on a quiet source too, where no later transaction comes. */
  endIfPassed(tracker: PositionTracker): void {
    if (this.until?.mark && tracker.hasPassed(this.until.mark)) this.until = undefined;
  }
}

/**
 * Guarantees that a stored checkpoint is never ahead of the messages and the state that it stands for.
 *
 * A commit takes the pending messages, the changed state and the checkpoint in one turn of the event loop, and gives
 * them to the transport together. Commits are stored in order. After one has failed, no other is made.
 */
import assert from 'node:assert';
import type { Sender } from '../../broker/record-batches.js';
import type { Sequence } from '../../model/version.js';
import { Condition } from '../../support/condition.js';
import type { Transport } from '../../transport/transport.js';
import type { CheckpointStore } from './checkpoint.js';
import type { PendingMessages } from './pending-messages.js';
import type { Replay } from './replay.js';
import type { SavedState } from './saved-state.js';
import type { Sequencer } from './sequencer.js';
import type { StateSets } from './state-sets.js';
import type { StreamProgress } from './stream-progress.js';

/** What goes into a commit. */
export interface OutboxParts {
  sequencer: Sequencer;
  messages: PendingMessages;
  state: SavedState;
  sets: StateSets;
  progress: StreamProgress;
  replay: Replay;
}

export class Outbox {
  private readonly sender: Sender;
  private readonly stored = new Condition();
  private unstoredBytes = 0;
  private lastCommit: Promise<unknown> = Promise.resolve();
  private committedVersion: Sequence;
  private failed = false;

  constructor(
    private readonly parts: OutboxParts,
    private readonly checkpoints: CheckpointStore,
    private readonly transport: Transport,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.sender = transport.sender();
    this.committedVersion = checkpoints.saved.version;
  }

  get isEmpty(): boolean {
    return !this.isUrgent && this.parts.sets.byteLength === 0;
  }

  /**
   * Changes of the sets alone can wait, since they show at once, and a restart reads them from the binlog again. A
   * reread that is served meanwhile then costs no commit of its own.
   */
  get isUrgent(): boolean {
    return !this.parts.messages.isEmpty || this.parts.state.hasChanges;
  }

  get isFull(): boolean {
    return this.unstoredBytes + this.pendingBytes >= this.transport.maxUnstoredBytes;
  }

  /** Starts a commit, behind those before it. */
  commit(): void {
    if (this.failed) return;
    const { sequencer, messages, sets, progress, replay } = this.parts;
    const { position, publishing, readThroughMs } = progress;
    const version = sequencer.last;
    assert(version >= this.committedVersion, 'The version of a checkpoint went back.');
    this.committedVersion = version;
    const checkpoint = { version, position, publishing, readThroughMs };
    const { state, intent } = this.checkpoints.entriesOf(checkpoint, replay.horizon);
    this.parts.state.drainInto(state);

    const byteLength = this.pendingBytes;
    const onStored = sets.drainInto(state);
    this.unstoredBytes += byteLength;
    this.lastCommit = messages.drain((outgoing) => this.sender.send(outgoing, state, intent));
    this.lastCommit.then(
      () => {
        onStored();
        this.unstoredBytes -= byteLength;
        this.stored.notify();
      },
      (error: unknown) => this.abandon(error),
    );
  }

  /** Ends all commits, for when the checkpoint in memory is past messages that will never be stored. */
  abandon(error: unknown): void {
    this.failed = true;
    this.onFailure(error);
  }

  /** Commits, and resolves once that is on disk. It can take for ever while the disk budget is used up. */
  async flush(signal: AbortSignal): Promise<void> {
    signal.throwIfAborted();
    this.commit();
    await this.drained(signal);
  }

  /** Like `flush`, but it makes no commit for the checkpoint alone. */
  async drained(signal: AbortSignal): Promise<void> {
    if (!this.isEmpty) this.commit();
    let isStored = false;
    this.lastCommit.then(
      () => {
        isStored = true;
        this.stored.notify();
      },
      () => undefined,
    );
    await this.stored.until(() => isStored, signal);
  }

  /** Back-pressure: resolves when the broker has caught up enough for more. */
  async room(signal: AbortSignal): Promise<void> {
    if (!this.isFull) return;
    if (!this.isEmpty) this.commit();
    await this.stored.until(() => this.unstoredBytes < this.transport.maxUnstoredBytes, signal);
  }

  /** Stores what can be stored at once. What has to wait for room is read from the binlog again at the next start. */
  async close(): Promise<void> {
    this.commit();
    await this.sender.close();
  }

  private get pendingBytes(): number {
    return this.parts.messages.byteLength + this.parts.sets.byteLength;
  }
}

import type { Entries } from '../../broker/record-batches.js';
import type { Timestamp } from '../../model/time.js';
import { beforeAll, type Sequence } from '../../model/version.js';
import type { SourcePosition } from '../../mysql/binlog/position.js';
import { unreadableFormat } from '../../support/errors.js';
import { writeState, type Transport } from '../../transport/transport.js';
import type { SealedSpool } from '../stream/spool.js';
import type { SendHorizon } from './replay.js';
import { captureStatePrefix } from './saved-state.js';

/** Of everything that capture keeps in the transport's state. docs/formats.md describes it. */
const format = 3;
/** What they lack has defaults, and `takeQueuedRereads` moves the rereads of format 1. */
const formerFormats = [1, 2];
export const checkpointKey = `${captureStatePrefix}checkpoint`;

/** Where capture goes on after a restart. */
export interface Checkpoint {
  /** The last that was issued. */
  version: Sequence;
  position?: SourcePosition;
  /** Up to when, by this machine's clock, every commit of the source has been read. */
  readThroughMs?: Timestamp;
  publishing?: Publishing;
}

/** A committed transaction, ending at the checkpoint's position, that is published up to this offset of its spool. */
export interface Publishing extends SealedSpool {
  origin: string;
  offset: number;
  /** How many effects of the block there are published. */
  done?: number;
}

/** How checkpoints are stored, which depends on whether they can commit together with the messages. */
export interface CheckpointStore {
  /** As it was when the store was opened. */
  readonly saved: Checkpoint;
  /** How far beyond `saved` messages may have been sent. Undefined where none were. */
  readonly horizon: SendHorizon | undefined;
  /** What a commit has to store. `Sender.send` explains the two parts. */
  entriesOf(checkpoint: Checkpoint, horizon: SendHorizon | undefined): { state: Entries; intent?: Entries };
}

/** For a transport that stores messages and state in one transaction, so that no message is ahead of the checkpoint. */
export class AtomicCheckpointStore implements CheckpointStore {
  readonly saved: Checkpoint;
  readonly horizon = undefined;

  constructor(transport: Transport) {
    this.saved = readCheckpoint(transport);
  }

  entriesOf(checkpoint: Checkpoint): { state: Entries } {
    return { state: encodeCheckpoint(checkpoint) };
  }
}

export function encodeCheckpoint(checkpoint: Checkpoint): Entries {
  return { [checkpointKey]: JSON.stringify({ format, ...checkpoint }) };
}

export function readCheckpoint(transport: Transport): Checkpoint {
  const stored = transport.readState(checkpointKey);
  if (stored === undefined) return { version: beforeAll };
  const { format: found, ...checkpoint } = JSON.parse(stored) as Checkpoint & { format: number };
  if (found !== format && !formerFormats.includes(found))
    throw unreadableFormat("The state folder's checkpoint", found, format);
  return checkpoint;
}

/** Has the next start go on from the binlog's end, and read every table again. */
export function forgetPosition(transport: Transport, checkpoint: Checkpoint): Promise<void> {
  return writeState(transport, encodeCheckpoint({ ...checkpoint, position: undefined }));
}

// How far the tables of one index have been read. It is stored with the checkpoint.
import { beforeAll, type Sequence } from '../model/version.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';
import type { SavedState } from './publish/saved-state.js';

/** One reading of an index's tables: the first load, or a resync. */
export interface Snapshot {
  startedAt: Sequence;
  /** What is left to read. The cursor is in the first. */
  tables: string[];
  cursor?: KeyCursor;
  rows: number;
  /** From the server's statistics. */
  estimatedRows: number;
  /** Whether the index may hold documents whose rows are gone. */
  sweeps: boolean;
}

export interface CaptureState {
  /** The fingerprint of the index's definition. */
  definition: string;
  /** When the definition, or that of a table, last changed. */
  definedAt: Sequence;
  /** The tables that the next snapshot has to read, and when it was last asked for. */
  wanted: 'all' | string[];
  wantedAt: Sequence;
  snapshot?: Snapshot;
  /** The start and the end of the last finished snapshot. */
  syncedAt: Sequence;
  snapshotEndedAt: Sequence;
}

/** Two members have other keys in the stored format. */
type StoredCaptureState = Omit<CaptureState, 'snapshot' | 'snapshotEndedAt'> & {
  pass?: Snapshot;
  passEndedAt: Sequence;
};

export function firstCaptureState(definition: string): CaptureState {
  return {
    definition,
    definedAt: beforeAll,
    wanted: [],
    wantedAt: beforeAll,
    syncedAt: beforeAll,
    snapshotEndedAt: beforeAll,
  };
}

/** By the name of each index's capture. */
export function loadCaptureStates(saved: SavedState): Map<string, CaptureState> {
  const states = new Map<string, CaptureState>();
  for (const [name, { pass, passEndedAt, ...rest }] of saved.load<StoredCaptureState>('feed')) {
    states.set(name, { ...rest, snapshot: pass, snapshotEndedAt: passEndedAt });
  }
  return states;
}

/** The state is stored as it is at the next commit. Undefined deletes it. */
export function saveCaptureState(saved: SavedState, name: string, state: CaptureState | undefined): void {
  saved.save('feed', name, state && { toJSON: () => storedFormOf(state) });
}

function storedFormOf({ snapshot, snapshotEndedAt, ...rest }: CaptureState): StoredCaptureState {
  return { ...rest, pass: snapshot, passEndedAt: snapshotEndedAt };
}

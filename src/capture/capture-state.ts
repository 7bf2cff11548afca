// How far the tables of one index have been read. It is stored with the checkpoint.
import type { AuditState } from '../comparison/audit-state.js';
import type { BrakeState } from '../comparison/brake-state.js';
import { secrecyEdition } from '../documents/secrets.js';
import type { IdCursor } from '../model/id.js';
import type { Timestamp } from '../model/time.js';
import { beforeAll, type Sequence } from '../model/version.js';
import type { KeyCursor } from '../mysql/query/table-reader.js';
import type { SavedState } from './publish/saved-state.js';

/** From when something is owed. */
export interface Since {
  at: Sequence;
  /** Absent where the state of format 1 did not say. */
  ms?: Timestamp;
}

export function earlier(a: Since, b: Since | undefined): Since {
  return b && b.at < a.at ? b : a;
}

/** One reading of an index's tables: the first load, or a resync. */
export interface Snapshot {
  startedAt: Sequence;
  /** The oldest request that it answers. */
  since: Since;
  /** What is left to read. The cursor is in the first. */
  tables: string[];
  cursor?: KeyCursor;
  rows: number;
  /** Of those, how many it has published. */
  written?: number;
  /** From the server's statistics. */
  estimatedRows: number;
  /** Whether the index may hold documents whose rows are gone. */
  sweeps: boolean;
  sweepCursor?: IdCursor;
  /** How many documents the sweep has looked up. */
  swept?: number;
  /** Whether it writes only the documents that differ from their rows. All do, apart from a first load. */
  compares?: boolean;
}

export interface CaptureState {
  /** The fingerprint of the index's definition. */
  definition: string;
  scope?: string;
  /** When the definition, or that of a table, last changed. */
  definedAt: Sequence;
  /** The tables that the next snapshot has to read, and when it was last asked for. */
  wanted: 'all' | string[];
  wantedAt: Sequence;
  /** The oldest of the requests that it will answer. Absent while there is none. */
  wantedSince?: Since;
  snapshot?: Snapshot;
  /** The start of the last finished snapshot. */
  syncedAt: Sequence;
  /** The `secrecyEdition` by which its documents were made. Absent where they were made with all secrets. */
  secrecy?: number;
  /** Names the set of its owed rereads. */
  rereadsId?: string;
  brake: BrakeState;
  /** Capture only stores it. */
  audit?: AuditState;
}

/** The snapshot has another key in the stored format, and had no `since` in format 1. `brake` came with format 3. */
type StoredCaptureState = Omit<CaptureState, 'snapshot' | 'brake'> & {
  brake?: BrakeState;
  pass?: Omit<Snapshot, 'since'> & { since?: Since };
};

export function firstCaptureState(definition: string): CaptureState {
  return {
    definition,
    secrecy: secrecyEdition,
    definedAt: beforeAll,
    wanted: [],
    wantedAt: beforeAll,
    syncedAt: beforeAll,
    brake: { inferences: [] },
  };
}

/** By the name of each index's capture. */
export function loadCaptureStates(saved: SavedState): Map<string, CaptureState> {
  const states = new Map<string, CaptureState>();
  for (const [name, { pass, ...rest }] of saved.load<StoredCaptureState>('feed')) {
    const isWanted = rest.wanted === 'all' || rest.wanted.length > 0;
    states.set(name, {
      brake: { inferences: [] },
      ...rest,
      wantedSince: rest.wantedSince ?? (isWanted ? { at: rest.wantedAt } : undefined),
      snapshot: pass && { since: { at: pass.startedAt }, ...pass },
    });
  }
  return states;
}

/** The state is stored as it is at the next commit. Undefined deletes it. */
export function saveCaptureState(saved: SavedState, name: string, state: CaptureState | undefined): void {
  saved.save('feed', name, state && { toJSON: () => storedFormOf(state) });
}

function storedFormOf({ snapshot, ...rest }: CaptureState): StoredCaptureState {
  return { ...rest, pass: snapshot };
}

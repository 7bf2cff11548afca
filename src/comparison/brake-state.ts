// What the brake knows of one index. It is plain data, and is stored with the state of the index's capture.
import type { Timestamp } from '../model/time.js';
import type { Advice } from '../support/errors.js';

const maxHarmedShare = 0.2;
const maxHarmedAnyway = 5;
/** A decision is told anew once its counts have moved by this share of the index. */
const noticeableShare = 0.05;

/**
 * A ground for a resync that is no statement of the known source's binlog.
 * - `source`: there is no binlog position to go on from, so this may be another server.
 * - `definition`: the file was edited in a way that can change which rows have a document.
 * - `index`: the index was replaced or restored, or someone else has written to it.
 * - `unlogged`: tables have changed in a way that the binlog does not show.
 * - `altered`: an ALTER TABLE or an edit has changed fields, which is no reason for any document to go.
 */
export type Inference = 'source' | 'definition' | 'index' | 'unlogged' | 'altered';

/** Why documents would be harmed. `causes` has the words for each. */
export type Cause = Inference | 'owner' | 'adoption' | 'foreign' | 'server' | 'audit' | 'repair' | 'reindex';

export type RepairCause = Extract<Cause, 'audit' | 'repair'>;

/** A document that would be deleted or overwritten. */
export interface HarmedDocument {
  kind: 'deleted' | 'overwritten';
  id: string;
  routing?: string;
  /** The names of those that would change. */
  fields?: string[];
}

/** What making an index equal to its tables would do to the documents that it has. */
export interface Harm {
  documents: number;
  deleted: number;
  overwritten: number;
  /** Whether the two counts are worked out from a sample. */
  isEstimate: boolean;
  examples: HarmedDocument[];
}

export const noHarm: Harm = { documents: 0, deleted: 0, overwritten: 0, isEstimate: false, examples: [] };

export interface StoredDecision extends Harm {
  cause: Cause;
  sinceMs: Timestamp;
  /** With the cause `owner`: the pipeline that has the index. */
  owner?: string;
  /**
   * With the cause `server`, where this index's own documents would allow it: an index whose documents do not.
   * The operator is asked about that one, and this one is only held.
   */
  witness?: string;
}

/** Bulk work that the brake has stopped. It waits for `rowtide accept`, or until its cause is mended. */
export type Decision = StoredDecision & Advice;

export interface BrakeState {
  /** Those whose harm has yet to be found small, or to be accepted. */
  inferences: Inference[];
  decision?: StoredDecision;
  /** Of the new index of a reindex: what keeps it from taking the live one's place. */
  succession?: StoredDecision & { isAccepted?: true };
}

/**
 * Which changes of a document count as harm, besides its deletion. `all but the proven` is like `overwrites`, and also
 * counts a document that cannot be compared with its row.
 */
export type Counted = 'nothing' | 'lost fields' | 'overwrites' | 'all but the proven';

interface CauseTraits {
  counted: Counted;
  /** Whether even live changes have to wait, because they may be wrong too. */
  stopsWrites: boolean;
  problem: string;
  /** What to do if the harm is not meant. */
  remedy: string;
}

const restoreRows = 'restore the rows';
const otherName = 'choose another name for the index';

export const causes: Record<Cause, CauseTraits> = {
  owner: {
    counted: 'all but the proven',
    stopsWrites: true,
    problem: 'It belongs to another pipeline',
    remedy: otherName,
  },
  adoption: {
    counted: 'lost fields',
    stopsWrites: true,
    problem: 'It is to be adopted',
    remedy: 'correct the definition',
  },
  foreign: {
    counted: 'all but the proven',
    stopsWrites: true,
    problem: 'An index that Rowtide did not write has taken its name',
    remedy: otherName,
  },
  server: {
    counted: 'all but the proven',
    stopsWrites: true,
    problem: 'The source is not known to be the server that filled it',
    remedy: 'correct source.url or sink.url, or where they lead',
  },
  definition: {
    counted: 'nothing',
    stopsWrites: true,
    problem: 'Its definition has changed',
    remedy: 'correct the file',
  },
  source: {
    counted: 'nothing',
    stopsWrites: false,
    problem: 'There is no binlog position to go on from',
    remedy: 'correct the file, or restore the rows',
  },
  index: {
    counted: 'nothing',
    stopsWrites: false,
    problem: 'It was replaced or restored, or written by another program',
    remedy: restoreRows,
  },
  unlogged: {
    counted: 'nothing',
    stopsWrites: false,
    problem: 'Its tables have changed outside the binlog',
    remedy: restoreRows,
  },
  altered: {
    counted: 'nothing',
    stopsWrites: false,
    problem:
      'The resync for a change of its fields has found documents whose rows have gone with no trace in the binlog',
    remedy: restoreRows,
  },
  audit: {
    counted: 'overwrites',
    stopsWrites: false,
    problem: 'The audit has found differences for which the binlog shows no cause',
    remedy: restoreRows,
  },
  repair: {
    counted: 'nothing',
    stopsWrites: false,
    problem: 'A repair has found documents that have no row',
    remedy: restoreRows,
  },
  reindex: {
    counted: 'nothing',
    stopsWrites: false,
    problem: 'The new index of its reindex lacks many of its documents',
    remedy: 'correct the file and reindex again, or cancel the reindex',
  },
};

export function isTooMany(harmed: number, documents: number): boolean {
  return harmed > Math.max(maxHarmedAnyway, maxHarmedShare * documents);
}

export function isTooMuch({ deleted, overwritten, documents }: Harm): boolean {
  return isTooMany(deleted + overwritten, documents);
}

/** What consent is given to. */
export type ShownDecision = Pick<StoredDecision, 'cause' | 'deleted' | 'overwritten'>;

export function isMuchTheSame(
  shown: ShownDecision,
  { cause, deleted, overwritten, documents }: StoredDecision,
): boolean {
  const isNear = (a: number, b: number): boolean => Math.abs(a - b) <= noticeableShare * documents;
  return shown.cause === cause && isNear(shown.deleted, deleted) && isNear(shown.overwritten, overwritten);
}

/** Whether the binlog no longer shows that the source is the server which has filled the index. */
export function lacksLineage({ inferences }: BrakeState): boolean {
  return inferences.includes('source') || inferences.includes('index');
}

/** Whether nothing may be published. A row of the wrong server, or under the wrong filter, does harm by itself. */
export function stopsWrites(state: BrakeState): boolean {
  return lacksLineage(state) || state.inferences.includes('definition');
}

export function stopsResyncs({ inferences, decision }: BrakeState): boolean {
  return inferences.length > 0 || decision !== undefined;
}

/** Whether the deletes alone are too much, and the overwrites would not be. */
export function isOfDeletes({ deleted, overwritten, documents }: Harm): boolean {
  return isTooMany(deleted, documents) && !isTooMany(overwritten, documents);
}

/** As a sentence. It names ids and fields, and no values. */
export function describeHarm({ documents, deleted, overwritten, isEstimate, examples }: Harm): string {
  const count = (value: number): string => value.toLocaleString('en-US');
  const parts = Object.entries({ delete: deleted, overwrite: overwritten })
    .filter(([, value]) => value > 0)
    .map(([verb, value]) => `${verb} ${isEstimate ? 'about ' : ''}${count(value)}`);
  if (parts.length === 0) return `Going on would leave its ${count(documents)} documents as they are.`;
  const named = examples.map(({ id, fields = [] }) => (fields.length > 0 ? `${id} (${fields.join(', ')})` : id));
  return `Going on would ${parts.join(' and ')} of its ${count(documents)} documents, such as ${named.join('; ')}.`;
}

export function openDecisionIn({ decision, succession }: BrakeState): StoredDecision | undefined {
  return succession?.isAccepted ? undefined : (decision ?? succession);
}

/** @param file the path of the pipeline file, if there is one */
export function decisionOf(stored: StoredDecision, index: string, file: string | undefined): Decision {
  const { problem, remedy } = causes[stored.cause];
  const consent = file === undefined ? 'give rowtide run the flag --accept' : `run: rowtide accept FILE ${index}`;
  if (stored.witness !== undefined) {
    const fix = `It goes on by itself once ${stored.witness} does.`;
    return { ...stored, problem: `${problem}, and ${stored.witness} shows that it is no copy.`, fix };
  }
  return {
    ...stored,
    problem: `${problem}${stored.owner === undefined ? '' : `, ${stored.owner}`}. ${describeHarm(stored)}`,
    fix: `If that is not meant, ${remedy}. If it is, ${consent}`,
  };
}

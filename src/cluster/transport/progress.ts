// What the leader and the consumers of a route tell each other through the state store.
import type { RecentMessages } from '../../transport/transport.js';

/** From the leader. */
export interface Assignment {
  history: string;
  epoch: number;
  /** Packs of any other topic are passed over. */
  topics: Record<string, { note?: unknown; maxStallMs?: number }>;
}

/** From whoever consumes a partition. Each change of it can be repeated, and none takes it back. */
export interface Progress extends ReportedFaults {
  /** Every pack up to this id is done with. */
  through: number;
  total: number;
  retries: number;
  /** Records of later packs that must not be applied again, as the pack's id and their ordinal in it. */
  acked: [pack: number, record: number][];
  /** Of the last packs that have any, the oldest first: a digit for each record, which is its `Remark`. */
  remarks?: [pack: number, digits: string][];
  /** Up to this pack, remarks may be missing. */
  unremarked?: number;
  /** Why the next pack cannot be applied, for as long as an ingest pipeline misplaces its documents. */
  misplaced?: string;
}

/** The leader acts when one of these is not as it last saw it. */
export interface ReportedFaults {
  /** The last pack before which there was a gap. */
  loss?: number;
  /** Names the last stall. */
  stall?: string;
  /** By topic. */
  conflicts?: Record<string, number>;
}

/** The leader reads progress many times a second, so it has to stay small. */
const maxRemarkedPacks = 32;
const maxRemarkDigits = 2_000;

export const noProgress: Progress = { through: 0, total: 0, retries: 0, acked: [] };

/** Adds a pack's remarks, and gives up the oldest for them. */
export function withRemarks(
  progress: Progress,
  pack: number,
  all: Uint8Array,
): Pick<Progress, 'remarks' | 'unremarked'> {
  const length = all.findLastIndex((remark) => remark !== 0) + 1;
  if (length === 0) return {};
  const remarks: Progress['remarks'] = [...(progress.remarks ?? []), [pack, all.subarray(0, length).join('')]];
  let { unremarked } = progress;
  const digits = (): number => remarks.reduce((sum, [, each]) => sum + each.length, 0);
  while (remarks.length > maxRemarkedPacks || (remarks.length > 1 && digits() > maxRemarkDigits))
    [unremarked] = remarks.shift()!;
  return { remarks, unremarked };
}

/** What has become of one record of a pack. Any pack before a gap may be one of those that were lost. */
export function outcomeIn(
  progress: Progress,
  pack: number,
  record: number,
): Omit<RecentMessages['messages'][0], 'body'> {
  if (progress.through < pack) return { state: 'ready' };
  const [, digits] = progress.remarks?.find(([id]) => id === pack) ?? [];
  if (digits === undefined && pack <= Math.max(progress.unremarked ?? 0, progress.loss ?? 0))
    return { state: 'unknown' };
  return { state: 'acknowledged', remark: Number(digits?.[record] ?? 0) };
}

export function assignmentId(route: string): string {
  return `brief/${route}`;
}

export function progressId(route: string, history: string, partition: number): string {
  return `lane/${route}.${history}.${partition}`;
}

// What the leader and the consumers of a route tell each other through the state store.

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

export const noProgress: Progress = { through: 0, total: 0, retries: 0, acked: [] };

export function assignmentId(route: string): string {
  return `brief/${route}`;
}

export function progressId(route: string, history: string, partition: number): string {
  return `lane/${route}.${history}.${partition}`;
}

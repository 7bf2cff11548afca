/**
 * A number from the pipeline's one counter. It is the version of a message, and it also orders capture's own steps:
 * what happens later has a higher one, across restarts too. It says nothing of the time of day.
 */
export type Sequence = number & { readonly unit: 'sequence' };

/** Lower than any that is issued. */
export const beforeAll = 0 as Sequence;

/**
 * Versions come in generations. Each start of a pipeline begins a new one, above all that its indexes are marked
 * with, and an index is marked before it gets a version of a new one. So versions rise without a clock, even when
 * the state folder is lost.
 */
const versionsPerGeneration = 10_000_000_000;

/** Leaves room for 10,000 more generations among the integers that a double holds exactly. */
export const maxAdoptableVersion = Number.MAX_SAFE_INTEGER - 10_000 * versionsPerGeneration;

export function generationOf(version: number): number {
  return Math.floor(version / versionsPerGeneration);
}

export function versionAfter(generation: number): Sequence {
  return ((generation + 1) * versionsPerGeneration) as Sequence;
}

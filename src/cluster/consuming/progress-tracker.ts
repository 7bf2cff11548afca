import type { StateStore, StoredValue } from '../../support/state-store.js';
import { assignmentId, noProgress, progressId, type Assignment, type Progress } from '../transport/progress.js';

/** One consumer's reading of a route's assignment and of some of its partitions, which it can then change. */
export class ProgressTracker {
  private constructor(
    private readonly store: StateStore,
    private readonly idOf: (partition: number) => string,
    readonly assignment: Assignment,
    private readonly partitions: Map<number, StoredValue<Progress> | undefined>,
  ) {}

  /**
   * @param history the one that the assignment is likely to name, which saves a request
   * @returns undefined while no leader has opened the route
   */
  static async read(
    store: StateStore,
    { route, history, partitions }: { route: string; history: string; partitions: number[] },
    signal: AbortSignal,
  ): Promise<ProgressTracker | undefined> {
    const idOf = (partition: number): string => progressId(route, history, partition);
    const [first, ...found] = await store.read<unknown>([assignmentId(route), ...partitions.map(idOf)], signal);
    const assignment = first?.value as Assignment | undefined;
    if (!assignment) return undefined;
    if (assignment.history !== history)
      return ProgressTracker.read(store, { route, history: assignment.history, partitions }, signal);
    return new ProgressTracker(
      store,
      idOf,
      assignment,
      new Map(partitions.map((partition, at) => [partition, found[at] as StoredValue<Progress>])),
    );
  }

  of(partition: number): Progress {
    return this.partitions.get(partition)?.value ?? noProgress;
  }

  /** Repeats the change for each partition until it is made on the latest progress. */
  async amend(
    partitions: number[],
    change: (progress: Progress, partition: number) => Progress,
    signal: AbortSignal,
  ): Promise<void> {
    for (let left = [...new Set(partitions)]; left.length > 0;) {
      const changes = left.map((partition) => ({
        id: this.idOf(partition),
        value: change(this.of(partition), partition),
        over: this.partitions.get(partition)?.stamp,
      }));
      const stamps = await this.store.write(changes, signal);
      left = left.filter((partition, at) => {
        const stamp = stamps[at];
        if (stamp !== undefined) this.partitions.set(partition, { stamp, value: changes[at]!.value });
        return stamp === undefined;
      });
      const found = await this.store.read<Progress>(left.map(this.idOf), signal);
      left.forEach((partition, at) => this.partitions.set(partition, found[at]));
    }
  }
}

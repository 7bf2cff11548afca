import type { Shelf, Shelved } from '../../support/state-store.js';
import { briefId, noProgress, progressId, type Brief, type Progress } from './progress.js';

/** One consumer's reading of a route's brief and of some of its lanes, which it can then change. */
export class ProgressBook {
  private constructor(
    private readonly shelf: Shelf,
    private readonly idOf: (lane: number) => string,
    readonly brief: Brief,
    private readonly lanes: Map<number, Shelved<Progress> | undefined>,
  ) {}

  /**
   * @param history the one that the brief is likely to name, which saves a request
   * @returns undefined while no leader has opened the route
   */
  static async read(
    shelf: Shelf,
    { route, history, lanes }: { route: string; history: string; lanes: number[] },
    signal: AbortSignal,
  ): Promise<ProgressBook | undefined> {
    const idOf = (lane: number): string => progressId(route, history, lane);
    const [first, ...found] = await shelf.read<unknown>([briefId(route), ...lanes.map(idOf)], signal);
    const brief = first?.value as Brief | undefined;
    if (!brief) return undefined;
    if (brief.history !== history) return ProgressBook.read(shelf, { route, history: brief.history, lanes }, signal);
    return new ProgressBook(
      shelf,
      idOf,
      brief,
      new Map(lanes.map((lane, at) => [lane, found[at] as Shelved<Progress>])),
    );
  }

  of(lane: number): Progress {
    return this.lanes.get(lane)?.value ?? noProgress;
  }

  /** Repeats the change for each lane until it is made on the latest progress. */
  async amend(
    lanes: number[],
    change: (progress: Progress, lane: number) => Progress,
    signal: AbortSignal,
  ): Promise<void> {
    for (let left = [...new Set(lanes)]; left.length > 0;) {
      const changes = left.map((lane) => ({
        id: this.idOf(lane),
        value: change(this.of(lane), lane),
        over: this.lanes.get(lane)?.stamp,
      }));
      const stamps = await this.shelf.write(changes, signal);
      left = left.filter((lane, at) => {
        const stamp = stamps[at];
        if (stamp !== undefined) this.lanes.set(lane, { stamp, value: changes[at]!.value });
        return stamp === undefined;
      });
      const found = await this.shelf.read<Progress>(left.map(this.idOf), signal);
      left.forEach((lane, at) => this.lanes.set(lane, found[at]));
    }
  }
}

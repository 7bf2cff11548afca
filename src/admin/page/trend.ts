import type { IndexStatus, Status } from '../../operations/status/status.js';

const minSpanMs = 30_000;
const keptMs = 5 * 60_000;

export interface Point {
  atMs: number;
  value: number;
}

/** What the page has seen since it was opened. The server keeps no history: that is Prometheus's job. */
export class Trend {
  lag: Point[] = [];
  rate: Point[] = [];
  private rates = new Map<string, number>();
  private last?: { atMs: number; changes: Map<string, number> };

  add({ lagSeconds, indexes }: Status): void {
    const atMs = Date.now();
    const { last } = this;
    const changes = new Map(indexes.map((index) => [index.topic, index.changes]));
    const extend = (points: Point[], value: number): Point[] => [
      ...points.filter((point) => point.atMs > atMs - keptMs),
      { atMs, value },
    ];
    if (lagSeconds !== null) this.lag = extend(this.lag, lagSeconds);
    if (last && atMs > last.atMs) {
      // A restart sets the counts back.
      const rateOf = (topic: string, now: number): number =>
        (Math.max(now - (last.changes.get(topic) ?? now), 0) * 1000) / (atMs - last.atMs);
      this.rates = new Map([...changes].map(([topic, now]) => [topic, rateOf(topic, now)]));
      this.rate = extend(
        this.rate,
        [...this.rates.values()].reduce((sum, rate) => sum + rate, 0),
      );
    }
    this.last = { atMs, changes };
  }

  /** The charts widen as readings come in, so that they are soon full. */
  get spanMs(): number {
    return Math.max(Date.now() - (this.lag[0]?.atMs ?? Infinity), minSpanMs);
  }

  /** Changes a second. */
  rateOf({ topic }: IndexStatus): number {
    return this.rates.get(topic) ?? 0;
  }
}

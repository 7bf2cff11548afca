import { MultiBar, type SingleBar } from 'cli-progress';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Pipeline } from '../pipeline.js';
import { printable } from '../support/printable.js';
import { count, duration } from './format.js';
import { terminal } from './log.js';

const barIntervalMs = 250;
const logIntervalMs = 5_000;
const rateWindowMs = 10_000;

interface LoadProgress {
  indexes: string[];
  rows: number;
  estimatedRows: number;
  rowsPerSecond: number;
  secondsLeft?: number;
}

/** Shows the loads and resyncs of a pipeline until the signal aborts: as a bar on a terminal, else as log lines. */
export async function showProgress(pipeline: Pipeline, signal: AbortSignal): Promise<void> {
  const bar = process.stderr.isTTY ? new Bar() : undefined;
  const meter = new LoadMeter();
  try {
    for (let loggedAtMs = Date.now(); !signal.aborted;) {
      const progress = meter.read(pipeline.loads);
      if (bar) bar.show(progress);
      else if (!progress) loggedAtMs = Date.now();
      else if (Date.now() - loggedAtMs >= logIntervalMs) {
        pipeline.log.info(progress, 'Load progress');
        loggedAtMs = Date.now();
      }
      await sleep(bar ? barIntervalMs : 1_000, undefined, { signal }).catch(() => undefined);
    }
  } finally {
    bar?.show(undefined);
  }
}

/** Adds up the loads that overlap in time, so that the bar does not jump back when one of them ends. */
class LoadMeter {
  private readonly loads = new Map<string, { rows: number; estimatedRows: number }>();
  private samples: { atMs: number; rows: number }[] = [];

  read(running: Pipeline['loads']): LoadProgress | undefined {
    if (running.length === 0) {
      this.loads.clear();
      this.samples = [];
      return undefined;
    }
    for (const load of this.loads.values()) load.estimatedRows = load.rows;
    for (const { index, rows, estimatedRows } of running)
      this.loads.set(index, { rows, estimatedRows: Math.max(rows, estimatedRows) });
    const sum = (key: 'rows' | 'estimatedRows'): number =>
      [...this.loads.values()].reduce((total, load) => total + load[key], 0);
    const [rows, estimatedRows, atMs] = [sum('rows'), sum('estimatedRows'), Date.now()];

    this.samples = [
      ...this.samples.filter((sample) => atMs - sample.atMs <= rateWindowMs && sample.rows <= rows),
      { atMs, rows },
    ];
    const [oldest = { atMs, rows }] = this.samples;
    const rowsPerSecond = Math.round(((rows - oldest.rows) * 1000) / Math.max(atMs - oldest.atMs, 1));
    const secondsLeft = rowsPerSecond > 0 ? Math.ceil((estimatedRows - rows) / rowsPerSecond) : undefined;
    return { indexes: running.map(({ index }) => index), rows, estimatedRows, rowsPerSecond, secondsLeft };
  }
}

class Bar {
  private shown?: { bars: MultiBar; bar: SingleBar; write: typeof terminal.write };

  show(progress: LoadProgress | undefined): void {
    if (!progress) return this.hide();
    const { indexes, rows, estimatedRows, rowsPerSecond, secondsLeft } = progress;
    const left = secondsLeft === undefined ? '' : `, ${duration(secondsLeft)} left`;
    const text = `${count(rows)} of about ${count(estimatedRows)} rows, ${count(rowsPerSecond)}/s${left}`;
    const name = indexes.length === 1 ? printable(indexes.join()) : `${indexes.length} indexes`;
    const { bar } = (this.shown ??= this.open({ name, text }));
    bar.setTotal(Math.max(estimatedRows, 1));
    bar.update(rows, { name, text });
  }

  private open(payload: object): NonNullable<Bar['shown']> {
    const look = {
      barCompleteChar: '█',
      barIncompleteChar: '░',
      barsize: 20,
      format: '{name} {bar} {percentage}% {text}',
    };
    const bars = new MultiBar({
      ...look,
      stream: process.stderr,
      clearOnComplete: true,
      forceRedraw: true,
      gracefulExit: false,
      linewrap: null,
    });
    const { write } = terminal;
    terminal.write = (text) => {
      bars.log(text);
      bars.update();
    };
    return { bars, bar: bars.create(1, 0, payload), write };
  }

  private hide(): void {
    if (!this.shown) return;
    terminal.write = this.shown.write;
    this.shown.bars.stop();
    this.shown = undefined;
  }
}

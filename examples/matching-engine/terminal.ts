import { styleText } from 'node:util';
import { SingleBar } from 'cli-progress';
import { printable } from '../../src/support/printable.js';

export type Style = Parameters<typeof styleText>[0];

export interface Column {
  title: string;
  alignRight?: boolean;
  style?: Style;
}

const hasColors = process.stdout.isTTY && process.stdout.hasColors();
const progressIntervalMs = 100;

/** All text goes through here, so that nothing from an order file can command the terminal. */
export function paint(text: string, style?: Style): string {
  return hasColors && style && text !== '' ? styleText(style, printable(text)) : printable(text);
}

export function grouped(number: number): string {
  return number.toLocaleString('en-US');
}

export function counted(number: number, noun: string): string {
  return `${grouped(number)} ${noun}${number === 1 ? '' : 's'}`;
}

export function table(columns: readonly Column[], rows: readonly string[][]): string[] {
  const all = [columns.map(({ title }) => title), ...rows];
  const widths = columns.map((_, index) => all.reduce((most, row) => Math.max(most, row[index]!.length), 0));
  return all.map((row, rowIndex) => {
    const cells = columns.map(({ alignRight, style }, index) => {
      const text = paint(row[index]!, rowIndex === 0 ? 'dim' : style);
      const padding = ' '.repeat(widths[index]! - row[index]!.length);
      return alignRight ? padding + text : text + padding;
    });
    return `  ${cells.join('  ')}`.trimEnd();
  });
}

/** Shows a bar for as long as the work takes, if standard error is a terminal. */
export async function withProgress<T>(label: string, total: number, done: () => number, work: Promise<T>): Promise<T> {
  const bar = new SingleBar({
    format: `${label} {bar} {value} of {total}`,
    barCompleteChar: '█',
    barIncompleteChar: '░',
    barsize: 30,
    clearOnComplete: true,
    // Otherwise the bar turns line wrapping off, and a kill would leave the terminal so.
    linewrap: true,
  });
  bar.start(total, done());
  const timer = setInterval(() => bar.update(done()), progressIntervalMs);
  try {
    return await work;
  } finally {
    clearInterval(timer);
    bar.stop();
  }
}

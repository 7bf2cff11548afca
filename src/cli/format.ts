import { printable } from '../support/printable.js';

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

/** As in `1 row` and `2 rows`. */
export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function duration(seconds: number): string {
  if (seconds < 90) return `${seconds < 10 ? Math.round(seconds * 10) / 10 : Math.round(seconds)} s`;
  return seconds < 5400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

/** Text from a row, kept on its line. */
export function oneLine(text: string): string {
  return text.replaceAll('\n', '\\n');
}

export function columns(rows: string[][]): string {
  const widths = rows[0]?.map((_, at) => Math.max(...rows.map((row) => row[at]?.length ?? 0))) ?? [];
  return rows
    .map((row) =>
      row
        .map((cell, at) => cell.padEnd(widths[at] ?? 0))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

/** Writes a command's result to standard output. */
export function print<T>(result: T, asJson: boolean | undefined, describe: (result: T) => string): void {
  printText(asJson ? JSON.stringify(result, undefined, 2) : describe(result));
}

export function printText(text: string): void {
  process.stdout.write(`${printable(text)}\n`);
}

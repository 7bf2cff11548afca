import { styleText } from 'node:util';

type Style = Parameters<typeof styleText>[0];

const redrawMs = 100;
const spinner = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const clearLine = '\r\x1b[2K';
const onTerminal = process.stdout.isTTY;

export function paint(style: Style, text: string): string {
  return onTerminal && process.stdout.hasColors() ? styleText(style, text) : text;
}

export function heading(text: string): void {
  console.log(`\n${paint('bold', text)}`);
}

export function say(text = ''): void {
  console.log(text === '' ? '' : `  ${text}`);
}

export function done(text: string): void {
  say(`${paint('green', '✔')} ${text}`);
}

/** Shows a line that keeps itself up to date while `work` runs. Off a terminal it shows nothing. */
export async function meanwhile<T>(status: () => string, work: Promise<T>): Promise<T> {
  if (!onTerminal) return work;
  let frame = 0;
  const timer = setInterval(() => {
    // A line that wraps could not be cleared again.
    const text = status().slice(0, process.stdout.columns - 5);
    process.stdout.write(`${clearLine}  ${paint('cyan', spinner.charAt(frame++ % spinner.length))} ${text}\r`);
  }, redrawMs);
  try {
    return await work;
  } finally {
    clearInterval(timer);
    process.stdout.write(clearLine);
  }
}

export function count(value: number): string {
  return Math.round(value).toLocaleString('en-US');
}

export function duration(ms: number): string {
  return ms < 1000 ? `${Math.round(ms)} ms` : `${(ms / 1000).toFixed(1)} s`;
}

/** Returns a function that tells the milliseconds since this call. */
export function stopwatch(): () => number {
  const start = performance.now();
  return () => performance.now() - start;
}

import { pino, type Logger } from 'pino';
import { printable } from '../support/printable.js';

/** Where log lines go. A progress bar takes them over while it is shown, so that they do not tear it. */
export const terminal = { write: (text: string): void => void process.stderr.write(text) };

/** Logs go to standard error: readable on a terminal, and one JSON object to a line anywhere else. */
export async function createLog(level: string): Promise<Logger> {
  const options = {
    level,
    base: undefined,
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (label: string) => ({ level: label }) },
  };
  if (!process.stderr.isTTY) return pino(options, { write: (line) => terminal.write(printable(line)) });

  const { prettyFactory, isColorSupported } = await import('pino-pretty');
  const pretty = prettyFactory({ colorize: isColorSupported, singleLine: true, translateTime: 'SYS:HH:MM:ss' });
  const spelledOut = (_: string, value: unknown): unknown => (typeof value === 'string' ? printable(value) : value);
  return pino(options, { write: (line) => terminal.write(pretty(JSON.parse(line, spelledOut))) });
}

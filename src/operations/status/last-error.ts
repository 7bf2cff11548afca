import { closeSync, constants, fstatSync, openSync, readFileSync, writeSync } from 'node:fs';
import path from 'node:path';
import { adviceOn, type Advice } from '../../support/errors.js';

/** docs/formats.md describes it. */
const format = 1;
const fileName = 'last-run.json';
const reservedBytes = 4096;

/** Why a run ended that was not told to. It is kept until a later one has been stopped in order. */
export interface LastError extends Advice {
  /** Absent for a process that was killed. */
  atMs?: number;
  /** On RocketMQ: its host and process id. */
  process?: string;
}

interface LastRun {
  format: number;
  /** There for as long as a run has not ended by itself. */
  open?: { pid: number; startedAtMs: number };
  error?: LastError;
}

export function lastErrorOf(error: unknown): LastError {
  return { ...adviceOn(error), atMs: Date.now() };
}

/** Of a state folder in which no run is going on. */
export function readLastError(dir: string): LastError | undefined {
  let run: LastRun;
  try {
    run = JSON.parse(readFileSync(path.join(dir, fileName), 'utf8')) as LastRun;
    if (run.format !== format) return undefined;
  } catch {
    return undefined;
  }
  if (!run.open) return run.error;
  const { pid, startedAtMs } = run.open;
  return {
    problem: `Process ${pid}, started at ${new Date(startedAtMs).toISOString()}, was killed, or its machine or its disk went down.`,
    fix: 'Nothing was lost. If nobody killed it, read the end of its log, and look in the system log for a failed disk or a lack of memory.',
  };
}

/**
 * Notes in a state folder that a run has begun. It is a file beside the store, since the store may be what fails. The
 * file is held open and overwritten in place, so that noting an error needs no room on the disk and no descriptor.
 * @returns what notes its end
 */
export function noteRun(dir: string): (error: LastError | undefined) => void {
  const descriptor = ifPossible(() => openSync(path.join(dir, fileName), constants.O_RDWR | constants.O_CREAT, 0o600));
  if (descriptor === undefined) return () => undefined;
  const write = (run: Omit<LastRun, 'format'>): void => {
    const text = Buffer.from(JSON.stringify({ format, ...run }));
    const padded = Buffer.alloc(Math.max(reservedBytes, text.length, fstatSync(descriptor).size), ' ');
    text.copy(padded);
    writeSync(descriptor, padded, 0, padded.length, 0);
  };
  ifPossible(() => write({ open: { pid: process.pid, startedAtMs: Date.now() } }));
  return (error) => {
    ifPossible(() => write({ error }));
    ifPossible(() => closeSync(descriptor));
  };
}

/** The log has the error too, and a failing disk must not hide it. */
function ifPossible<T>(task: () => T): T | undefined {
  try {
    return task();
  } catch {
    return undefined;
  }
}

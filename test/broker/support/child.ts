import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

export interface Child {
  process: ChildProcess;
  /** What it has printed so far. */
  lines: string[];
  errors: () => string;
  /** Resolves to the exit status once all output is read. */
  ended: Promise<number | null>;
}

/** Runs a program of the folder `programs`, after a line of shell if one is given. */
export function startChild(program: string, args: string[], shellLine?: string): Child {
  const path = fileURLToPath(new URL(`../programs/${program}.ts`, import.meta.url));
  const node = [process.execPath, '--import', 'tsx', path, ...args];
  const [command, ...rest] = shellLine ? ['sh', '-c', `${shellLine} && exec "$@"`, 'sh', ...node] : node;
  const child = spawn(command!, rest);
  const lines: string[] = [];
  let errors = '';
  createInterface(child.stdout).on('line', (line) => lines.push(line));
  child.stderr.on('data', (chunk) => (errors += chunk));
  const ended = once(child, 'close').then(([status]) => status as number | null);
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await ended;
  });
  return { process: child, lines, errors: () => errors, ended };
}

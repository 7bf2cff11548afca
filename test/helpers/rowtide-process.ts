import { spawn, type ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import type { Scratch } from '../../scripts/servers/scratch.js';

export const builtCommand = [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))];
const pollMs = 10;
const shownOutputChars = 4000;

export interface LogLine {
  msg: string;
  [field: string]: unknown;
}

export interface Outcome {
  /** Null if a signal ended it. */
  code: number | null;
  signal: NodeJS.Signals | null;
  stdout: string;
  stderr: string;
}

export interface ProcessOptions {
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  /** The program and its first arguments. The default is the build in dist/. */
  command?: string[];
}

/** The `rowtide` command as a child, working in a scratch folder and ending with it. */
export class RowtideProcess {
  readonly logs: LogLine[] = [];
  readonly exited: Promise<Outcome>;
  stdout = '';
  stderr = '';
  readonly #child: ChildProcess;
  #ended = false;

  constructor(scratch: Scratch, args: string[], { env, command = builtCommand }: ProcessOptions = {}) {
    const [program = '', ...firstArgs] = command;
    const child = spawn(program, [...firstArgs, ...args], {
      cwd: scratch.dir,
      env: { ...process.env, ...env },
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    scratch.adopt(child);
    this.#child = child;

    child.on('error', (error) => this.#record(error.message));
    child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    createInterface({ input: child.stderr }).on('line', (line) => this.#record(line));
    this.exited = new Promise((resolve) => {
      child.once('close', (code, signal) => {
        this.#ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      });
    });
  }

  get running(): boolean {
    return !this.#ended;
  }

  /** The log lines so far with this message and these fields. */
  logged(msg: string | RegExp, fields: Record<string, unknown> = {}): LogLine[] {
    return this.logs.filter(
      (line) =>
        (typeof msg === 'string' ? line.msg === msg : msg.test(line.msg)) &&
        Object.entries(fields).every(([name, value]) => line[name] === value),
    );
  }

  /** Returns the first such line, past or future. It throws, with the output, if the process ends without one. */
  async waitForLog(msg: string | RegExp, fields?: Record<string, unknown>, timeoutMs = 60_000): Promise<LogLine> {
    const deadline = Date.now() + timeoutMs;
    for (;;) {
      const [line] = this.logged(msg, fields);
      if (line !== undefined) return line;
      if (this.#ended || Date.now() > deadline) {
        const problem = this.#ended ? 'ended without logging' : `has not, in ${timeoutMs} ms, logged`;
        throw new Error(`rowtide ${problem} "${String(msg)}". It printed:\n${this.stderr.slice(-shownOutputChars)}`);
      }
      await sleep(pollMs);
    }
  }

  /** Waits for the end. It throws, with the output, unless the exit status is 0. */
  async succeeded(): Promise<Outcome> {
    const outcome = await this.exited;
    if (outcome.code === 0) return outcome;
    const output = `${this.stdout}${this.stderr}`.slice(-shownOutputChars);
    throw new Error(`rowtide ended with ${outcome.signal ?? `status ${outcome.code}`}. It printed:\n${output}`);
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<Outcome> {
    this.signal(signal);
    return this.exited;
  }

  kill(): Promise<Outcome> {
    return this.stop('SIGKILL');
  }

  #record(line: string): void {
    this.stderr += `${line}\n`;
    try {
      const parsed = JSON.parse(line) as Partial<LogLine>;
      if (typeof parsed.msg === 'string') this.logs.push(parsed as LogLine);
    } catch {
      // An error for the operator is plain text, and stays in `stderr` only.
    }
  }
}

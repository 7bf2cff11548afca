import { spawn, type ChildProcess, type SpawnOptions } from 'node:child_process';
import type { Scratch } from '../scratch.js';
import { loopback, type Endpoint, type Instance } from '../types.js';

const keptOutputChars = 6000;
const shutdownTimeoutMs = 60_000;

export interface Command extends Pick<SpawnOptions, 'env' | 'uid' | 'gid'> {
  program: string;
  args: string[];
}

/** A server that is a child of this process, with its files in a scratch folder. */
export class ServerProcess implements Instance {
  #running?: { child: ChildProcess; closed: Promise<void> };
  #output = '';

  constructor(
    private readonly scratch: Scratch,
    private readonly port: number,
    private readonly command: Command,
  ) {}

  start(): Promise<void> {
    const { program, args, ...options } = this.command;
    const child = spawn(program, args, { ...options, cwd: this.scratch.dir, detached: true, stdio: 'pipe' });
    this.scratch.adopt(child);

    const record = (text: unknown): void => {
      this.#output = `${this.#output}${String(text)}`.slice(-keptOutputChars);
    };
    child.on('error', record);
    child.stdout.on('data', record);
    child.stderr.on('data', record);
    const closed = new Promise<void>((resolve) => {
      child.once('close', () => {
        this.#running = undefined;
        resolve();
      });
    });
    this.#running = { child, closed };
    return Promise.resolve();
  }

  async stop(): Promise<void> {
    if (this.#running === undefined) return;
    const { child, closed } = this.#running;
    child.kill('SIGTERM');
    const outOfPatience = setTimeout(() => child.kill('SIGKILL'), shutdownTimeoutMs);
    await closed;
    clearTimeout(outOfPatience);
  }

  /** Sends SIGKILL, and returns when the process is gone. */
  async kill(): Promise<void> {
    this.#running?.child.kill('SIGKILL');
    await this.#running?.closed;
  }

  /** Waits for a text in its output. @returns false if it exits first, or takes longer than this */
  prints(text: string, timeoutMs: number): Promise<boolean> {
    const running = this.#running;
    if (running === undefined) return Promise.resolve(false);
    return new Promise((resolve) => {
      const timer = setTimeout(() => resolve(false), timeoutMs).unref();
      const look = (): void => {
        if (!this.#output.includes(text)) return;
        clearTimeout(timer);
        resolve(true);
      };
      running.child.stdout?.on('data', look);
      running.child.stderr?.on('data', look);
      void running.closed.then(() => resolve(false));
      look();
    });
  }

  async destroy(): Promise<void> {
    await Promise.all([this.#running?.closed, this.scratch.remove()]);
  }

  isRunning(): Promise<boolean> {
    return Promise.resolve(this.#running !== undefined);
  }

  recentOutput(): Promise<string> {
    return Promise.resolve(this.#output);
  }

  peerAddress(): Promise<Endpoint> {
    return Promise.resolve({ host: loopback, port: this.port });
  }
}

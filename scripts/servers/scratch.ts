import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import type { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

// The last line read names the process groups to end. The input closes however the parent ends, SIGKILL included.
const janitorScript = `
while read -r line; do groups=$line; done
for group in $groups; do kill -s KILL -- "-$group"; done
rm -rf "$1" || { sleep 1; rm -rf "$1"; }`;

/** A temporary folder and the processes that work in it. Neither outlives this process. */
export class Scratch {
  readonly dir: string;
  readonly #groups = new Set<number>();
  readonly #janitor;
  readonly #cleaned: Promise<unknown>;

  constructor(label: string) {
    this.dir = mkdtempSync(join(tmpdir(), `rowtide-${label}-`));
    this.#janitor = spawn('sh', ['-c', janitorScript, 'janitor', this.dir], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    this.#cleaned = once(this.#janitor, 'exit');
    this.#janitor.unref();
    (this.#janitor.stdin as Socket).unref();
  }

  /** Takes charge of a child that was spawned with `detached`, and of the processes that it starts. */
  adopt(child: { pid?: number; once(event: 'close', listener: () => void): unknown }): void {
    const { pid } = child;
    if (pid === undefined) return;
    this.#groups.add(pid);
    this.#tellJanitor();
    child.once('close', () => {
      this.#groups.delete(pid);
      this.#tellJanitor();
    });
  }

  async remove(): Promise<void> {
    this.#janitor.ref();
    this.#janitor.stdin.end();
    await this.#cleaned;
  }

  #tellJanitor(): void {
    if (this.#janitor.stdin.writable) this.#janitor.stdin.write(`${[...this.#groups].join(' ')}\n`);
  }
}

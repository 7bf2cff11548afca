import { spawn } from 'node:child_process';
import { stripVTControlCharacters } from 'node:util';
import type { Scratch } from '../../scripts/servers/scratch.js';
import { eventually } from './eventually.js';

const shellWord = (word: string) => `'${word.replaceAll("'", "'\\''")}'`;

/** A program under a pseudo-terminal, which `script` provides. Both of its output streams reach one screen. */
export class Terminal {
  readonly exited: Promise<{ code: number | null; text: string }>;
  #output = '';
  readonly #keyboard: NodeJS.WritableStream;

  constructor(scratch: Scratch, command: string[], env: NodeJS.ProcessEnv = {}) {
    const line = `stty cols 120 rows 40; exec ${command.map(shellWord).join(' ')}`;
    const args = process.platform === 'linux' ? ['-qefc', line, '/dev/null'] : ['-qF', '/dev/null', 'sh', '-c', line];
    const child = spawn('script', args, {
      cwd: scratch.dir,
      env: { ...process.env, SHELL: '/bin/sh', TERM: 'xterm-256color', ...env },
      detached: true,
    });
    scratch.adopt(child);
    this.#keyboard = child.stdin;
    for (const stream of [child.stdout, child.stderr]) {
      stream.setEncoding('utf8').on('data', (text: string) => (this.#output += text));
    }
    this.exited = new Promise((resolve, reject) => {
      child.once('error', reject).once('close', (code) => resolve({ code, text: this.text }));
    });
  }

  /** All that it has printed, without colours and cursor movements. */
  get text() {
    return stripVTControlCharacters(this.#output).replaceAll('\r\n', '\n');
  }

  shows(pattern: RegExp) {
    return eventually(() => {
      const match = pattern.exec(this.text);
      if (!match) throw new Error(`The terminal does not show ${pattern}. It has:\n${this.text}`);
      return match;
    });
  }

  type(line: string) {
    this.#keyboard.write(`${line}\n`);
  }

  pressControlC() {
    this.#keyboard.write('\x03');
    return this.exited;
  }
}

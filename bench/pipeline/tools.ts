import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { cached } from '../../scripts/servers/cache.js';
import { findJava } from '../../scripts/servers/local/java.js';
import { fetchJars } from '../../scripts/servers/local/maven.js';
import type { Scratch } from '../../scripts/servers/scratch.js';
import { runTool } from '../../scripts/servers/tools.js';

const debeziumVersion = '3.7.1.Final';
const clockTicksPerSecond = 100;
const memoryPollMs = 100;

export interface Job {
  sourceUrl: string;
  sinkUrl: string;
  index: string;
  /** An entry of a pipeline file. */
  definition: object;
  /** Kept from one start to the next. */
  dir: string;
  /** Further entries, by their names. */
  others?: Record<string, object>;
  /** The section of a pipeline file. */
  broker?: object;
}

/** Gives the command that runs a job. */
export type Tool = (job: Job) => string[];

export const rowtide: Tool = ({ sourceUrl, sinkUrl, index, definition, others, dir, broker }) => {
  const file = join(dir, 'pipeline.json');
  const indexes = { [index]: definition, ...others };
  writeFileSync(file, JSON.stringify({ source: { url: sourceUrl }, sink: { url: sinkUrl }, broker, indexes }));
  return [process.execPath, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url)), 'run', file];
};

export async function prepareDebezium(scratchDir: string): Promise<Tool> {
  const java = await findJava('Debezium', { min: 17 });
  const artifacts = ['embedded', 'connector-mariadb', 'storage-file'].map(
    (name) => `io.debezium:debezium-${name}:${debeziumVersion}`,
  );
  const jars = join(await cached(`debezium-${debeziumVersion}`, (dir) => fetchJars(artifacts, dir)), 'lib', '*');
  const source = fileURLToPath(new URL('DebeziumToBulk.java', import.meta.url));
  await runTool(join(java, 'bin/javac'), ['-proc:none', '-cp', jars, '-d', scratchDir, source]);
  return ({ sourceUrl, sinkUrl, index, dir }) => [
    ...[join(java, 'bin/java'), '-XX:+UseParallelGC', '-Xmx1g', '-cp', `${jars}:${scratchDir}`],
    ...['DebeziumToBulk', sourceUrl, `${sinkUrl}/${index}`, dir],
  ];
}

/** A tool's process, with what it has used so far. Linux only. */
export class ToolProcess {
  private readonly child: ChildProcess;
  private readonly closed: Promise<unknown>;
  private readonly memoryPoll = setInterval(() => this.noteMemory(), memoryPollMs);
  private output = '';
  private mostMegabytes = 0;

  constructor([program = '', ...args]: string[], scratch: Scratch) {
    this.child = spawn(program, args, { stdio: ['ignore', 'ignore', 'pipe'], detached: true });
    scratch.adopt(this.child);
    this.child.stderr?.on('data', (bytes: Buffer) => (this.output = (this.output + bytes.toString()).slice(-4000)));
    this.child.on('exit', () => clearInterval(this.memoryPoll));
    this.closed = once(this.child, 'close');
  }

  /** Runs a command for as long as the task takes. */
  static async use<T>(command: string[], scratch: Scratch, task: (tool: ToolProcess) => Promise<T>): Promise<T> {
    const tool = new ToolProcess(command, scratch);
    try {
      return await task(tool);
    } finally {
      await tool.stop();
    }
  }

  get cpuSeconds(): number {
    const [user, system] =
      readFileSync(`/proc/${this.child.pid}/stat`, 'utf8').split(') ')[1]?.split(' ').slice(11) ?? [];
    return (Number(user) + Number(system)) / clockTicksPerSecond;
  }

  /** Not counting mapped files. */
  get peakMegabytes(): number {
    this.noteMemory();
    return this.mostMegabytes;
  }

  /** Its share of one core over the next while. */
  async percentOfCore(ms: number): Promise<number> {
    const before = this.cpuSeconds;
    await sleep(ms);
    return ((this.cpuSeconds - before) * 100_000) / ms;
  }

  /** To the disk. */
  get writtenBytes(): number {
    return Number(/^write_bytes: (\d+)/m.exec(readFileSync(`/proc/${this.child.pid}/io`, 'utf8'))?.[1]);
  }

  /** Resolves with the first match in what the tool prints. */
  async untilPrints(pattern: RegExp): Promise<string> {
    for (;;) {
      const [found] = pattern.exec(this.output) ?? [];
      if (found !== undefined) return found;
      this.throwIfEnded();
      await Promise.race([once(this.child.stderr!, 'data'), this.closed]);
    }
  }

  throwIfEnded(): void {
    if (this.child.exitCode !== null) throw new Error(`The tool ended by itself:\n${this.output}`);
  }

  async stop(): Promise<void> {
    this.child.kill('SIGTERM');
    await this.closed;
  }

  private noteMemory(): void {
    const [, kilobytes = 0] = /RssAnon:\s+(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, 'utf8')) ?? [];
    this.mostMegabytes = Math.max(this.mostMegabytes, Number(kilobytes) / 1024);
  }
}

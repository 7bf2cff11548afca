/**
 * Measures the broker alone: `npm run bench:broker [-- NAME…]`. Each scenario runs in a fresh folder and in a process of
 * its own, whose heap is capped, so that a scenario which needs more memory fails.
 */
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Figure, scenarios } from './broker/scenarios.js';

const maxHeapMegabytes = 256;

async function runInChild(name: string): Promise<Figure[]> {
  const dir = mkdtempSync(join(tmpdir(), 'rowtide-bench-'));
  try {
    const execArgv = [...process.execArgv, `--max-old-space-size=${maxHeapMegabytes}`];
    const child = fork(fileURLToPath(import.meta.url), [name, dir], { execArgv });
    let figures: Figure[] | undefined;
    child.on('message', (message) => (figures = message as Figure[]));
    await once(child, 'close');
    if (!figures) throw new Error(`Scenario ${name} failed.`);
    return figures;
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

async function report(names: string[]): Promise<void> {
  const unknown = names.find((name) => !Object.hasOwn(scenarios, name));
  if (unknown !== undefined) {
    console.error(`There is no scenario named ${unknown}. Choose from: ${Object.keys(scenarios).join(', ')}`);
    process.exit(2);
  }
  console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0]?.model}\n`);
  console.log('| Scenario | Result | Target |\n| --- | --- | --- |');
  for (const name of names.length > 0 ? names : Object.keys(scenarios)) {
    for (const { what, result, target = '' } of await runInChild(name))
      console.log(`| ${what} | ${result} | ${target} |`);
  }
}

const args = process.argv.slice(2);
if (process.send) process.send(await scenarios[args[0]!]!(args[1]!), () => process.disconnect());
else await report(args);

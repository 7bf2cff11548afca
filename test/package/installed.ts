import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { cached } from '../../scripts/servers/cache.js';
import type { Scratch } from '../../scripts/servers/scratch.js';
import { runTool } from '../../scripts/servers/tools.js';
import { Terminal } from '../helpers/terminal.js';

export const checkout = fileURLToPath(new URL('../..', import.meta.url));
const install = ['install', '--prefer-offline', '--no-audit', '--no-fund'];

/** The executable of that release line, from npm. */
export async function nodeOf(major: number) {
  const dir = await cached(`node-${major}`, async (cwd) => {
    writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
    await runTool('npm', [...install, `node@${major}`], { cwd });
  });
  return join(dir, 'node_modules/node/bin/node');
}

/** A CommonJS project with the output of `npm pack` installed, and a record of what was run in it. */
export class Installed {
  /** The arguments of each command so far. */
  readonly commands: string[] = [];

  private constructor(
    readonly scratch: Scratch,
    readonly node: string,
    readonly packed: { version: string; files: { path: string }[] },
  ) {}

  static async create(scratch: Scratch, node: string) {
    const cwd = scratch.dir;
    // `npm test` has built dist/ already.
    const listing = await runTool('npm', ['pack', '--json', '--ignore-scripts', '--pack-destination', cwd], {
      cwd: checkout,
    });
    const [packed] = JSON.parse(listing);
    writeFileSync(join(cwd, 'package.json'), '{ "private": true }');
    await runTool('npm', [...install, `./${packed.filename}`, '@types/node@20'], { cwd });
    return new Installed(scratch, node, packed);
  }

  get root() {
    return this.path('node_modules/rowtide');
  }

  path(name: string) {
    return join(this.scratch.dir, name);
  }

  write(name: string, text: string) {
    writeFileSync(this.path(name), text);
  }

  /** Starts the command as a shell would, under a pseudo-terminal. */
  start(line: string, env: NodeJS.ProcessEnv = {}) {
    this.commands.push(line);
    return new Terminal(this.scratch, [this.path('node_modules/.bin/rowtide'), ...line.split(' ')], {
      PATH: dirname(this.node) + delimiter + process.env.PATH,
      NODE_V8_COVERAGE: this.path('coverage'),
      ...env,
    });
  }

  /** What the package loads with `import()`, and no command so far has loaded. */
  neverLoaded() {
    const reports = readdirSync(this.path('coverage')).map((name) =>
      readFileSync(this.path(`coverage/${name}`), 'utf8'),
    );
    const loaded = [...new Set(reports.flatMap((report) => report.match(/(?<="url":")file:[^"]+/g) ?? []))];
    const lazy = this.packed.files
      .filter(({ path }) => /^dist\/.*\.js$/.test(path))
      .flatMap(({ path }) => {
        const file = pathToFileURL(join(this.root, path));
        const names = readFileSync(file, 'utf8').match(/(?<=\bimport\(')[^']+/g) ?? [];
        return names.map((name) =>
          name.startsWith('.')
            ? new URL(name, file).href.replace(/.*\/rowtide\//, '/rowtide/')
            : `/node_modules/${name}/`,
        );
      });
    if (lazy.length === 0) throw new Error('No lazy import was found, so this check no longer sees them.');
    return [...new Set(lazy)].filter((part) => !loaded.some((url) => url.includes(part)));
  }
}

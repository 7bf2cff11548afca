import { readdir, readFile, realpath } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { RowtideError } from '../../../src/support/errors.js';
import { runTool } from '../tools.js';

const systemJdks = '/usr/lib/jvm';

export interface JavaVersions {
  min: number;
  max?: number;
}

/** Finds the home of the oldest Java that will do: in JAVA_HOME, on the PATH, or among the system's. */
export async function findJava(server: string, { min, max = Infinity }: JavaVersions): Promise<string> {
  const found = await Promise.all((await candidates()).map(async (home) => ({ home, version: await versionAt(home) })));
  const [best] = found.filter(({ version }) => version >= min && version <= max).sort((a, b) => a.version - b.version);
  if (best !== undefined) return best.home;

  const wanted = max === Infinity ? `${min} or later` : `${min} to ${max}`;
  throw new RowtideError(
    `${server} needs Java ${wanted}, and there is none in JAVA_HOME, on the PATH or in ${systemJdks}.`,
    `Install a JDK ${min} and set JAVA_HOME to it, or start a Docker engine.`,
  );
}

/** Compiles one of the Java files of this folder against a folder of jars. */
export async function compileJava(java: string, className: string, jars: string, into: string): Promise<void> {
  const file = fileURLToPath(new URL(`${className}.java`, import.meta.url));
  await runTool(join(java, 'bin/javac'), ['-proc:none', '-cp', join(jars, '*'), '-d', into, file]);
}

async function candidates(): Promise<string[]> {
  const installed = (await readdir(systemJdks).catch(() => [])).map((name) => join(systemJdks, name));
  const onPath = await Promise.all(
    (process.env.PATH ?? '').split(delimiter).map((dir) =>
      realpath(join(dir, 'java')).then(
        (java) => dirname(dirname(java)),
        () => undefined,
      ),
    ),
  );
  return [process.env.JAVA_HOME, ...onPath, ...installed].filter((home) => home !== undefined);
}

async function versionAt(home: string): Promise<number> {
  const release = await readFile(join(home, 'release'), 'utf8').catch(() => '');
  return Number(/^JAVA_VERSION="(\d+)/m.exec(release)?.[1] ?? 0);
}

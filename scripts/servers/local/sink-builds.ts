import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { cached } from '../cache.js';
import { asArguments, runTool } from '../tools.js';
import type { Settings, SinkName } from '../types.js';
import { findJava, type JavaVersions } from './java.js';
import { unpackArtifact } from './maven.js';
import type { Command } from './server-process.js';

/** A search server's files in the cache. */
export interface SinkBuild {
  files: string;
  /** Readies a copy of the files, and returns the command that runs it. */
  prepare(home: string, settings: Settings, jvmOptions: string[]): Promise<Command>;
}

async function fromZip(
  product: 'elasticsearch' | 'opensearch',
  version: string,
  javas: JavaVersions,
): Promise<SinkBuild> {
  const name = `${product}-${version}`;
  const java = await findJava(name, javas);
  const files = await cached(name, async (dir) => {
    await unpackArtifact(`org.${product}.distribution.integ-test-zip:${product}:${version}:zip`, name, dir);
    await runTool('chmod', ['-R', '+x', 'bin'], { cwd: dir });
  });
  const prefix = product === 'elasticsearch' ? 'ES' : 'OPENSEARCH';
  return {
    files,
    async prepare(home, settings, jvmOptions) {
      await writeFile(join(home, 'config/jvm.options'), jvmOptions.join('\n'));
      return {
        program: join(home, 'bin', product),
        args: asArguments('-E', settings),
        env: {
          PATH: process.env.PATH,
          [`${prefix}_JAVA_HOME`]: java,
          [`${prefix}_TMPDIR`]: join(home, 'tmp'),
          CLI_JAVA_OPTS: '-XX:TieredStopAtLevel=1',
        },
      };
    },
  };
}

export const sinkBuilds: Partial<Record<SinkName, () => Promise<SinkBuild>>> = {
  'elasticsearch-7': () => fromZip('elasticsearch', '7.17.29', { min: 11, max: 21 }),
  'elasticsearch-8': () => fromZip('elasticsearch', '8.19.21', { min: 17 }),
  'opensearch-2': () => fromZip('opensearch', '2.19.6', { min: 11, max: 21 }),
};

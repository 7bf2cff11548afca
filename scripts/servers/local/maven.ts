import { readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { runTool } from '../tools.js';

function maven(cwd: string, args: string[]): Promise<string> {
  // Maven runs for seconds, so the optimising compiler would cost more than it saves.
  const env = { ...process.env, MAVEN_OPTS: `${process.env.MAVEN_OPTS ?? ''} -XX:TieredStopAtLevel=1` };
  return runTool('mvn', ['--batch-mode', '--quiet', ...args], { cwd, env });
}

/** Fetches a jar or a zip (`group:artifact:version[:zip]`), and moves what it holds under `folder` into `dir`. */
export async function unpackArtifact(artifact: string, folder: string, dir: string): Promise<void> {
  const download = join(dir, '.download');
  await maven(dir, ['dependency:copy', `-Dartifact=${artifact}`, `-DoutputDirectory=${download}`]);
  const [archive = ''] = await readdir(download);
  await runTool('unzip', ['-q', archive, join(folder, '*'), '-d', 'unpacked'], { cwd: download });

  const unpacked = join(download, 'unpacked', folder);
  for (const entry of await readdir(unpacked)) await rename(join(unpacked, entry), join(dir, entry));
  await rm(download, { recursive: true });
}

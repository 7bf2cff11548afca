import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { SourceHandle } from '../../scripts/servers/index.js';

/** Real input under other licences, which lies beside the checkout: sakila/ and binlogs/. */
export const sharedData = fileURLToPath(new URL('../../../shared/data', import.meta.url));

/** For `describe.skipIf`. Where the data is missing it says so, and under CI it throws, so that no skip goes unseen. */
export function lacksSharedData(folder: 'sakila' | 'binlogs'): boolean {
  const path = join(sharedData, folder);
  if (existsSync(path)) return false;
  if (process.env.CI) throw new Error(`${path} is missing, and CI must not skip the tests that read it.`);
  // Straight to the stream: the runner drops the console output of a file whose tests are all skipped.
  process.stderr.write(`Skipped the tests that read ${path}, which is missing.\n`);
  return true;
}

/** Creates Sakila under this name. Test files run side by side on one source, so each needs a name of its own. */
export async function loadSakila(source: SourceHandle, database: string): Promise<void> {
  for (const file of ['sakila-schema.sql', 'sakila-data.sql']) {
    const script = await readFile(join(sharedData, 'sakila', file), 'utf8');
    await source.runScript(script.replace(/\bsakila\b/g, database));
  }
}

import { existsSync } from 'node:fs';
import { mkdir, open, rename, rm } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';

const { tryLock } = createRequire(import.meta.url)('fs-native-extensions') as { tryLock: (fd: number) => boolean };

const lockPollMs = 200;
const cacheRoot = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'rowtide', 'servers');

/**
 * Returns the cache's folder of this name, which `fill` makes if it is missing. Of several processes one fills it
 * while the others wait, and the folder appears whole or not at all.
 */
export async function cached(name: string, fill: (dir: string) => Promise<void>): Promise<string> {
  const dir = join(cacheRoot, name);
  if (existsSync(dir)) return dir;

  await mkdir(cacheRoot, { recursive: true });
  const lock = await open(`${dir}.lock`, 'w');
  try {
    while (!tryLock(lock.fd)) await sleep(lockPollMs);
    if (existsSync(dir)) return dir;

    console.error(`Preparing ${name} in ${cacheRoot} (first time only)`);
    const partial = `${dir}.partial`;
    await rm(partial, { recursive: true, force: true });
    await mkdir(partial);
    await fill(partial);
    await rename(partial, dir);
    return dir;
  } finally {
    await lock.close();
  }
}

import { runTool } from '../tools.js';

/** Installs a package of conda-forge into a new folder, with what it depends on unless `isAlone`. */
export async function installCondaPackage(spec: string, dir: string, { isAlone = false } = {}): Promise<void> {
  const channel = ['--override-channels', '--channel', 'conda-forge'];
  const options = ['--yes', '--quiet', ...channel, ...(isAlone ? ['--no-deps'] : [])];
  await runTool('micromamba', ['create', ...options, '--prefix', dir, spec]);
}

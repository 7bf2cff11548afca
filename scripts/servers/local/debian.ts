import { mkdir, readdir, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { RowtideError } from '../../../src/support/errors.js';
import { runTool } from '../tools.js';

const keyring = '/usr/share/keyrings/debian-archive-keyring.gpg';

/** Where Debian packages put their libraries. */
export const libraryFolders = ['usr/lib/x86_64-linux-gnu', 'lib/x86_64-linux-gnu'];

/** Runs apt-get on lists of its own, with nothing counted as installed. That needs no root and changes no system file. */
type Apt = (...args: string[]) => Promise<string>;

/** Unpacks packages of this machine's own release into `dir`, without what they depend on. */
export function unpackPackages(packages: string[], dir: string): Promise<void> {
  return unpackDownloads(dir, (apt) => apt('download', ...packages));
}

/** Unpacks a package of Debian's unstable release into `dir`, with all that it depends on, the C library included. */
export function unpackFromUnstable(name: string, dir: string): Promise<void> {
  return unpackDownloads(dir, async (apt, work) => {
    const mirrors = await apt('indextargets', '--format', '$(REPO_URI)', 'Label: Debian');
    const [mirror = ''] = mirrors.split('\n');
    if (mirror === '') {
      throw new RowtideError(
        `apt knows no Debian mirror to fetch ${name} from.`,
        'Use Debian, or start a Docker engine.',
      );
    }
    const list = join(work, 'unstable.list');
    await writeFile(list, `deb [signed-by=${keyring}] ${mirror} sid main\n`);
    const unstable = [`-oDir::Etc::SourceList=${list}`, '-oDir::Etc::SourceParts=-'];
    await apt(...unstable, 'update');
    await apt(...unstable, 'install', '--download-only', '--no-install-recommends', '--yes', name);
  });
}

async function unpackDownloads(dir: string, download: (apt: Apt, work: string) => Promise<unknown>): Promise<void> {
  const work = join(dir, '.apt');
  const archives = join(work, 'archives');
  await mkdir(join(work, 'lists/partial'), { recursive: true });
  await mkdir(join(archives, 'partial'), { recursive: true });
  await writeFile(join(work, 'status'), '');
  // The system's hooks tidy and index the system's own lists, which are none of our business.
  await writeFile(join(work, 'apt.conf'), '#clear APT::Update;\n');

  const isolated = [
    `--config-file=${work}/apt.conf`,
    `-oDir::State=${work}`,
    `-oDir::State::Status=${work}/status`,
    `-oDir::Cache=${work}`,
    '-oAcquire::IndexTargets::deb::DEP-11::DefaultEnabled=false',
  ];
  const apt: Apt = (...args) => runTool('apt-get', [...isolated, ...args], { cwd: archives });
  await apt('update');
  await download(apt, work);

  for (const file of await readdir(archives)) {
    if (file.endsWith('.deb')) await runTool('dpkg-deb', ['--extract', join(archives, file), dir]);
  }
  await rm(work, { recursive: true });
}

import { cp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { RowtideError } from '../../../src/support/errors.js';
import { cached } from '../cache.js';
import { Scratch } from '../scratch.js';
import { asArguments, runTool } from '../tools.js';
import { loopback, type Instance, type SourceName, type SourcePlan } from '../types.js';
import { ServerProcess } from './server-process.js';
import { sourceBuilds, type SourceBuild } from './source-builds.js';

// The server refuses to run as root unless it is told to.
const asRoot = process.getuid?.() === 0 ? ['--user=root'] : [];

export async function createSource({ name, port, settings, certificates }: SourcePlan): Promise<Instance> {
  if (name === 'mysql-5.7' && certificates !== undefined) {
    throw new RowtideError(
      'This build of MySQL 5.7 speaks nothing newer than TLS 1.1, which Node refuses.',
      'Test TLS on another source, or start a Docker engine.',
    );
  }
  const build = await sourceBuilds[name]();
  const emptyData = await initialisedData(name, build);

  const scratch = new Scratch(name);
  const datadir = join(scratch.dir, 'data');
  await cp(emptyData, datadir, { recursive: true });

  const flags = asArguments('--', {
    datadir,
    tmpdir: scratch.dir,
    socket: join(scratch.dir, 'socket'),
    'pid-file': join(scratch.dir, 'pid'),
    'bind-address': loopback,
    port: String(port),
    ...(certificates && { 'ssl-ca': certificates.ca, 'ssl-cert': certificates.cert, 'ssl-key': certificates.key }),
    ...settings,
  });
  return new ServerProcess(scratch, port, { ...build.server, args: [...build.server.args, ...asRoot, ...flags] });
}

function initialisedData(name: SourceName, { initialiser: { program, args, env } }: SourceBuild): Promise<string> {
  return cached(`${name}-data`, async (dir) => {
    await runTool(program, [...args, ...asRoot, `--datadir=${dir}`], { env });
    // It holds MySQL's server_uuid, and each copy must get its own.
    await rm(join(dir, 'auto.cnf'), { force: true });
  });
}

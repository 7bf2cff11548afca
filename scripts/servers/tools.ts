import { execFile, type ExecFileOptions } from 'node:child_process';
import { basename } from 'node:path';
import { RowtideError } from '../../src/support/errors.js';

const maxOutputBytes = 64 * 1024 * 1024;
const shownOutputChars = 3000;

const onlyOnDebian = 'Use Debian 12 for this server, or start a Docker engine.';
const fixes: Record<string, string> = {
  mvn: 'Install Maven (apt-get install maven), or start a Docker engine.',
  micromamba: 'Install micromamba, which fetches this server from conda-forge, or start a Docker engine.',
  javac: 'Install a whole JDK in place of the runtime (apt-get install default-jdk-headless).',
  python3: 'Install Python 3.9 or later, with pip (apt-get install python3-pip).',
  unzip: 'Install it (apt-get install unzip), or start a Docker engine.',
  openssl: 'Install it (apt-get install openssl): it makes the certificates of a TLS server.',
  'apt-get': onlyOnDebian,
  'dpkg-deb': onlyOnDebian,
};

/** Runs a program to its end, and returns its standard output. */
export function runTool(command: string, args: string[], options: ExecFileOptions = {}): Promise<string> {
  return new Promise((resolve, reject) => {
    const settings = { maxBuffer: maxOutputBytes, ...options, encoding: 'utf8' as const };
    const child = execFile(command, args, settings, (error, stdout, stderr) => {
      if (error === null) return resolve(stdout);
      if (error.code === 'ENOENT') {
        return reject(
          new RowtideError(`${command} is not installed.`, fixes[basename(command)] ?? 'Install it, and try again.'),
        );
      }
      const output = `${stdout}${stderr}`.slice(-shownOutputChars);
      reject(new Error(`${basename(command)} ${args.join(' ')} failed (${error.code ?? error.signal}):\n${output}`));
    });
    child.stdin?.end();
  });
}

/** Turns settings into arguments: `--name=value` for a database, `-Ename=value` for a search server. A `skip-` flag needs no value. */
export function asArguments(prefix: '--' | '-E', settings: Record<string, string>): string[] {
  return Object.entries(settings).map(([name, value]) =>
    value === '' && name.startsWith('skip-') ? `${prefix}${name}` : `${prefix}${name}=${value}`,
  );
}

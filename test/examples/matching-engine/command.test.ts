import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import { scratchDir } from './support.js';

const example = (name: string) => fileURLToPath(new URL(`../../../examples/matching-engine/${name}`, import.meta.url));
const booksIn = (output: string) => /^ACME [^]*(?=^The same orders)/m.exec(output)![0];

function start(args: string[], env: Record<string, string> = {}) {
  const child = spawn(process.execPath, ['--import', 'tsx', example('main.ts'), ...args], {
    env: { ...process.env, ...env },
  });
  onTestFinished(() => void child.kill('SIGKILL'));
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  return { child, ended: once(child, 'close').then(([status]) => ({ status, ...output })) };
}

test('generated orders end by themselves, with lost places, and leave no folder behind', async () => {
  const temporary = scratchDir();
  const { status, stdout, stderr } = await start(['--orders', '400'], { TMPDIR: temporary }).ended;
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  expect(stdout).toMatch(/^ACME +\d+ trades/m);
  expect(stdout).toMatch(/\d+ bidders lost their place/);
  expect(readdirSync(temporary).filter((name) => name.startsWith('rowtide'))).toEqual([]);
});

test('a stopped run of the sample file carries on, to the books that the README shows', async () => {
  const args = [example('orders.csv'), '--dir', scratchDir()];
  const stopped = start([...args, '--check-ms', '1000']);
  await once(stopped.child.stdout, 'data');
  stopped.child.kill('SIGINT');
  expect(await stopped.ended).toMatchObject({ status: 130, stderr: expect.stringContaining('carries on') });

  const { status, stdout } = await start(args).ended;
  expect(status).toBe(0);
  expect(readFileSync(example('README.md'), 'utf8')).toContain(booksIn(stdout));
});

test('text from the file cannot command the terminal', async () => {
  const path = join(scratchDir(), '\u001b[2J.csv');
  writeFileSync(path, 'instrument,id,bidder,type,side,price,quantity\nA,a,\u001b[2J\u009b\u202e,cancel\n');
  const { stdout } = await start([path]).ended;
  expect(stdout).toContain('\\u001b[2J.csv');
  expect(stdout).toContain('bidder is "\\u001b[2J\\u009b\\u202e"');
  expect(stdout.replaceAll('\n', '')).not.toMatch(/\p{C}/u);
});

test('a reader that leaves early stops the run, with no stack trace', async () => {
  const { child, ended } = start([example('orders.csv')]);
  child.stdout.destroy();
  expect((await ended).stderr).toBe('Stopped.\n');
});

test('a missing file gives its cause and status 2', async () => {
  const { status, stderr } = await start([join(scratchDir(), 'none.csv')]).ended;
  expect(status).toBe(2);
  expect(stderr).toMatch(/none\.csv cannot be read: it does not exist\.\n[^\n]+\n$/);
});

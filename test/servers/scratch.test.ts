import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';

const server = `
  const server = require('node:net').createServer().listen(0, '127.0.0.1', () => {
    console.log(JSON.stringify({ port: server.address().port, dir: process.cwd() }));
  });`;

const owner = `
  import { spawn } from 'node:child_process';
  import { Scratch } from '${new URL('../../scripts/servers/scratch.ts', import.meta.url)}';
  const scratch = new Scratch('killed');
  const child = spawn(process.execPath, ['--eval', ${JSON.stringify(server)}], { cwd: scratch.dir, detached: true });
  scratch.adopt(child);
  child.stdout.pipe(process.stdout);`;

test('a server and its folder go when the process that started them is killed', async () => {
  const child = spawn(process.execPath, ['--import', 'tsx', '--input-type=module', '--eval', owner]);
  onTestFinished(() => void child.kill('SIGKILL'));
  const [line] = await once(createInterface({ input: child.stdout }), 'line');
  const { port, dir } = JSON.parse(line);
  const knock = () => once(connect(port, '127.0.0.1').end().resume(), 'close');
  await knock();
  expect(existsSync(dir)).toBe(true);

  child.kill('SIGKILL');

  await eventually(() => expect(knock()).rejects.toThrow('ECONNREFUSED'));
  await eventually(() => expect(existsSync(dir)).toBe(false));
});

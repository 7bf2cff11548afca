// What the operating system refuses in the state folder is reported as that, and loses nothing.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { command, count } from '../helpers/workshop-steps.js';
import { sharedSource } from '../servers/index.js';

// A limit on the size of files stands for a full disk, which only root could make.
test.runIf(process.platform === 'linux').each([
  ['--nofile=3', /too many open files \(EMFILE\)/, /ulimit -n/],
  ['--fsize=1500000', /largest size allowed \(EFBIG\)/, /ulimit -f/],
])('a large transaction meets the limit %s', async (limit, problem, fix) => {
  const shop = await Workshop.open(sharedSource(), 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
  shop.define({ t: { table: 't' } });
  const { files } = shop.follower;
  const run = files.run();
  await run.waitForLog('Following the binlog');
  await files.start('wait', files.file).succeeded();

  const { open } = JSON.parse(readFileSync(join(files.dir, '.rowtide/pipeline/last-run.json'), 'utf8'));
  execFileSync('prlimit', ['--pid', String(open.pid), limit]);
  await shop.sql("INSERT INTO t SELECT seq, REPEAT('x', 1000) FROM seq_1_to_4000");
  const { code, stderr } = await run.exited;
  expect(code).toBe(1);
  expect(stderr).not.toContain('has a bug');
  expect(run.logged(problem, { level: 'fatal' }), stderr).toHaveLength(1);
  const { lastError } = JSON.parse((await command(shop, 'status', '--json')).stdout);
  expect(lastError).toMatchObject({ problem: expect.stringMatching(problem), fix: expect.stringMatching(fix) });

  await files.sync();
  expect(await count(shop, 't')).toBe(4000);
});

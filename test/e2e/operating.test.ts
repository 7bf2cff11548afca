import { cpSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Follower } from '../helpers/follower.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';

test('dead letters are listed with row and reason, retried from the row as it is now, and dropped', async () => {
  const shop = await openShop({ index: { mappings: { properties: { stock: { type: 'byte' } } } } });
  const { follower, name } = shop;
  await shop.sql("UPDATE item SET stock = 1000, name = '\u001b[2J\u009b' WHERE id < 3");
  expect((await follower.files.run('--until-synced').exited).code).toBe(1);

  const listed = await shop.command('dead-letters list');
  expect(listed.code).toBe(1);
  expect(listed.stdout).toMatch(new RegExp(`${name} 1 .*${name}.item.*\\n.*out of range.*\\n.*"stock":1000`));
  expect([...listed.stdout].filter((character) => '\u001b\u009b'.includes(character))).toEqual([]);

  await shop.sql('SET sql_log_bin = 0; UPDATE item SET stock = 1 WHERE id = 1');
  expect(await shop.command('dead-letters retry')).toMatchObject({
    code: 1,
    stdout: 'Retried 2 dead letters; 1 rejected again.\n',
  });
  expect(await ask(shop.sink, 'GET', `/${name}/_source/1`)).toMatchObject({ stock: 1 });

  await follower.start();
  expect((await shop.command('wait')).code).toBe(1);
  expect(await shop.command('dead-letters drop', '--id', '2')).toMatchObject({
    code: 0,
    stdout: 'Dropped 1 dead letter.\n',
  });
  expect(await follower.sync()).toEqual({ deadLetters: 0 });
});

test('wait gives read-your-writes under steady writes, and says why it times out', async () => {
  const shop = await openShop({ index: { settings: { refresh_interval: -1 } } });
  const { follower, name, sink } = shop;
  expect(await shop.command('wait')).toMatchObject({ code: 1, stderr: expect.stringContaining('not running') });
  await follower.sync();
  const stop = keepDoing(() => shop.sql('UPDATE item SET stock = stock + 1 WHERE id = 2; DO SLEEP(0.002)'));
  for (let round = 1; round <= 10; round++) {
    await shop.sql('UPDATE item SET stock = ? WHERE id = 1', [-round]);
    await follower.sync();
    expect(await ask(sink, 'GET', `/${name}/_count?q=stock:"${-round}"`)).toMatchObject({ count: 1 });
  }
  await stop();

  await ask(sink, 'PUT', `/${name}/_settings`, { 'index.blocks.write': true });
  await shop.sql('DELETE FROM item');
  expect(await shop.command('wait', '--timeout', '2')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('cluster_block_exception'),
  });
});

test('status tells the backlog and the obstacle, and works when stopped', async () => {
  const shop = await openShop();
  const { follower, name, sink } = shop;
  await follower.sync();
  await ask(sink, 'PUT', `/${name}/_settings`, { 'index.blocks.write': true });
  await shop.sql('UPDATE item SET stock = 1');
  await expect(follower.sync(2500)).rejects.toThrow(/Not everything was searchable/);
  const running = await shop.command('status');
  expect(running.stdout).toMatch(/running[^]*Position +\S+:\d+[^]*Waiting for +the index .*cluster_block_exception/);

  await follower.stop();
  const stopped = JSON.parse((await shop.command('status', '--json')).stdout);
  expect(stopped).toMatchObject({ state: 'stopped', indexes: [{ name, backlog: 5, deadLetters: 0 }] });
  expect(stopped.lagSeconds).toBeGreaterThan(1);
  expect(statSync(join(follower.files.dir, '.rowtide', 'pipeline')).mode & 0o077).toBe(0);
});

test('a copy of file and state folder that points at a staging database cannot touch the index', async () => {
  const [shop, staging] = [await openShop(), await openShop({ rows: 1 })];
  await shop.follower.sync();
  await shop.follower.stop();
  const copy = new Follower(shop.contents({}, staging.contents().source.url));
  cpSync(join(shop.follower.files.dir, '.rowtide'), join(copy.files.dir, '.rowtide'), { recursive: true });
  await expect(copy.start()).rejects.toThrow(/belongs to the pipeline[^]*adopt: true/);
  expect(await shop.differences()).toEqual([]);
});

test('a second process with a state folder of its own makes the first stop, and no fight begins', async () => {
  const shop = await openShop();
  await shop.follower.sync();
  const second = new Follower(shop.contents());
  await second.sync();
  const stop = keepDoing(() => shop.sql('UPDATE item SET stock = stock + 1; DO SLEEP(0.01)'));
  await expect(shop.follower.done).rejects.toThrow(/Another Rowtide/);
  await stop();
  await second.sync();
  expect(await shop.differences()).toEqual([]);
});

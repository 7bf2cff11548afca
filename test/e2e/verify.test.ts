import { expect, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';

async function tamper({ sink, name }: Awaited<ReturnType<typeof openShop>>) {
  await ask(sink, 'DELETE', `/${name}/_doc/1`);
  await ask(sink, 'PUT', `/${name}/_doc/2`, { id: 2, name: 'overwritten', stock: 0 });
  await ask(sink, 'PUT', `/${name}/_doc/3?version=7000000000000&version_type=external`, { id: 3, name: 'item 3' });
  await ask(sink, 'PUT', `/${name}/_doc/stray`, { id: 0 });
}

const tampered = [
  { kind: 'missing', id: '1' },
  { kind: 'stale', id: '2', fields: ['name'] },
  { kind: 'stale', id: '3', fields: ['stock'] },
  { kind: 'extra', id: 'stray' },
];

test.each(['running', 'stopped'])('names what differs and mends just that, while %s', async (state) => {
  const shop = await openShop();
  await shop.follower.sync();
  if (state === 'stopped') await shop.follower.stop();
  await tamper(shop);
  const versionOfGood = async () =>
    (await ask<{ _version: number }>(shop.sink, 'GET', `/${shop.name}/_doc/4`))._version;
  const before = await versionOfGood();

  const found = await shop.command('verify', '--json');
  expect(found.code).toBe(1);
  expect(JSON.parse(found.stdout).indexes).toMatchObject([{ rows: 5, differences: tampered }]);

  const repaired = await shop.command('verify', '--repair');
  expect(repaired.stdout).toContain('1 missing, 2 stale, 1 extra; 4 repaired');
  expect(repaired.code).toBe(0);
  expect(await shop.differences()).toEqual([]);
  expect(await versionOfGood()).toBe(before);
});

test('sees a difference in the last digit of a BIGINT, and a write that was kept out of the binlog', async () => {
  const shop = await openShop();
  await shop.sql('UPDATE item SET stock = 9007199254740992 WHERE id = 1');
  await shop.follower.sync();
  await shop.sql('SET sql_log_bin = 0; UPDATE item SET stock = stock + 1 WHERE id = 1; DELETE FROM item WHERE id = 2');
  const [result] = await shop.follower.ask('verify', {});
  expect(result?.differences).toEqual([
    { kind: 'stale', id: '1', fields: ['stock'] },
    { kind: 'extra', id: '2' },
  ]);
});

test('knows hashed ids, and documents under a wrong routing', async () => {
  const shop = await openShop({ index: { id: ['name'], routing: 'stock', settings: { number_of_shards: 3 } } });
  await shop.sql("UPDATE item SET name = '' WHERE id = 1");
  await shop.follower.sync();
  await shop.sql('SET sql_log_bin = 0; UPDATE item SET stock = 7 WHERE id = 2');
  expect(await shop.follower.ask('verify', { repair: true })).toMatchObject([
    { missing: 1, stale: 0, extra: 1, repaired: 2 },
  ]);
  expect(await shop.differences({ id: ['name'] })).toEqual([]);
});

test('raises no false alarm under writes, and still finds a true difference', async () => {
  const shop = await openShop({ rows: 300 });
  await shop.follower.sync();
  await ask(shop.sink, 'PUT', `/${shop.name}/_doc/300`, { id: 300 });
  // Values flip back and forth, and rows come and go, so that two equal looks prove nothing.
  const stop = keepDoing((count) =>
    shop.sql(`UPDATE item SET stock = 1 - stock WHERE id < 100; DELETE FROM item WHERE id = ${100 + (count % 7)};
      INSERT IGNORE INTO item VALUES (${100 + ((count + 3) % 7)}, 'back', 0); DO SLEEP(0.005)`),
  );
  for (let round = 0; round < 5; round++) {
    const [result] = await shop.follower.ask('verify', {});
    expect(result?.differences.map(({ id }) => id)).toEqual(['300']);
  }
  expect(await stop()).toBeGreaterThan(10);
});

test('runs on a schedule, and repairs if told to', async () => {
  const shop = await openShop({ pipeline: { verify: { everySeconds: 1, repair: true } } });
  await shop.follower.sync();
  await ask(shop.sink, 'DELETE', `/${shop.name}/_doc/1`);
  await eventually(() =>
    expect(shop.follower.logged(/differs from its tables/)).toMatchObject([{ missing: 1, repaired: 1 }]),
  );
  expect(await shop.differences()).toEqual([]);
});

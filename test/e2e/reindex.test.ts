import { expect, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';

type Shop = Awaited<ReturnType<typeof openShop>>;
const asKeyword = { mappings: { properties: { name: { type: 'keyword' } } } };

async function mappingOf({ sink, name }: Shop) {
  type Answer = Record<string, { mappings: { properties: { name: { type: string } } } }>;
  return Object.entries(await ask<Answer>(sink, 'GET', `/${name}/_mapping`)).map(([index, { mappings }]) => [
    index,
    mappings.properties.name.type,
  ]);
}

test('swaps under writes, and no search fails, comes up short or sees a document go back', async () => {
  const shop = await openShop({ rows: 500, pipeline: { source: { chunkRows: 50 } } });
  const { name, follower } = shop;
  await follower.sync();
  const stopWrites = keepDoing(() => shop.sql('UPDATE item SET stock = stock + 1 WHERE id = 1; DO SLEEP(0.005)'));
  let newest = 0;
  const stopSearches = keepDoing(async () => {
    expect(await ask(shop.sink, 'GET', `/${name}/_count`)).toMatchObject({ count: 500 });
    const { stock } = await ask<{ stock: number }>(shop.sink, 'GET', `/${name}/_source/1`);
    expect(stock).toBeGreaterThanOrEqual(newest);
    newest = stock;
  });

  follower.files.rewrite(shop.contents(asKeyword));
  const first = await shop.command('reindex', name);
  expect(first).toMatchObject({
    code: 0,
    stdout: `${name} is now ${name}-000002. The old index is kept as ${name}-000001.\n`,
  });
  expect(await mappingOf(shop)).toEqual([[`${name}-000002`, 'keyword']]);
  await follower.ask('reindex', { index: name, dropOld: true });
  expect(await shop.physical()).toEqual([`${name}-000001`, `${name}-000003`]);

  expect(await stopSearches()).toBeGreaterThan(5);
  await stopWrites();
  await follower.stop();
  await shop.sql('DELETE FROM item WHERE id = 2');
  await follower.sync();
  expect(await shop.differences()).toEqual([]);
  expect(follower.logged(/needs a resync/)).toEqual([]);
});

test('resumes after a kill, while the live index keeps its old definition', async () => {
  const shop = await openShop({
    rows: 600,
    isKillable: true,
    pipeline: { source: { chunkRows: 20, maxRowsPerSecond: 300 } },
  });
  const { name, follower } = shop;
  await follower.sync();
  follower.files.rewrite(shop.contents({ rename: { stock: 'left' } }));
  const interrupted = shop.command('reindex', name);
  await eventually(
    async () => expect((await follower.ask('status', undefined)).indexes[1]?.progress?.rows).toBeGreaterThan(100),
    { intervalMs: 20 },
  );
  await follower.kill();
  expect((await interrupted).code).toBe(1);
  expect(await shop.differences()).toEqual([]);

  await follower.start();
  await eventually(() => expect(follower.logged(/Searches now use the new index/)).toHaveLength(1));
  expect(follower.logged(/resumedAfterRows/)).toHaveLength(1);
  expect(follower.logged(/needs a resync/)).toEqual([]);
  expect(await shop.differences({ rename: { stock: 'left' } })).toEqual([]);
});

test('mends a type change that the mapping cannot take, at the next start', async () => {
  const shop = await openShop();
  await shop.follower.sync();
  await shop.follower.stop();
  await shop.sql("ALTER TABLE item MODIFY stock VARCHAR(10); UPDATE item SET stock = 'many' WHERE id = 1");
  expect(await shop.command('check')).toMatchObject({ code: 0, stdout: expect.stringContaining('will be reindexed') });

  expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
  expect(await shop.differences()).toEqual([]);
  expect(await shop.physical()).toEqual([`${shop.name}-000002`]);
});

test('takes over a plain index of the name, and keeps a copy of it', async () => {
  const shop = await openShop({ index: { ...asKeyword, adopt: true } });
  const { name, sink } = shop;
  await ask(sink, 'PUT', `/${name}/_doc/1`, { name: 'from another tool' });
  expect((await shop.command('reindex', name)).code).toBe(0);
  expect(await mappingOf(shop)).toEqual([[`${name}-000001`, 'keyword']]);
  expect(await shop.physical()).toEqual([`${name}-000001`, `${name}-000002`]);
  expect(await shop.differences()).toEqual([]);
});

test('a refused mapping or a rejected document leaves searches where they are, and the pipeline running', async () => {
  const shop = await openShop();
  const { name, follower } = shop;
  await follower.sync();
  const reindexAs = (type: string) => {
    follower.files.rewrite(shop.contents({ mappings: { properties: { name: { type } } } }));
    return follower.ask('reindex', { index: name });
  };
  await expect(reindexAs('keywrod')).rejects.toThrow(/refuses the mapping/);
  await expect(reindexAs('long')).rejects.toThrow(/rejected 5 documents/);
  expect(await mappingOf(shop)).toEqual([[`${name}-000001`, 'text']]);

  await reindexAs('keyword');
  expect(await shop.physical()).toEqual([`${name}-000001`, `${name}-000003`]);
  await shop.sql('UPDATE item SET stock = 1');
  expect(await follower.sync()).toEqual({ deadLetters: 0 });
  expect(await shop.differences()).toEqual([]);
});

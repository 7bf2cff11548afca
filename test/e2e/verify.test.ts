import { expect, onTestFinished, test, vi } from 'vitest';
import { TableView } from '../../src/documents/table-view.js';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';
import { SinkProxy } from '../helpers/sink-proxy.js';
import { sharedSink } from '../servers/index.js';

type Shop = Awaited<ReturnType<typeof openShop>>;

async function tamper({ sink, name }: Shop) {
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

test('runs at the pace of its section, and repairs', async () => {
  const shop = await openShop({ pipeline: { verify: { everySeconds: 1, maxCpuPercent: 100 } } });
  await shop.follower.sync();
  await ask(shop.sink, 'DELETE', `/${shop.name}/_doc/1`);
  await eventually(() =>
    expect(shop.follower.logged(/The audit has repaired/)).toMatchObject([{ kind: 'missing', id: '1' }]),
  );
  expect(await shop.differences()).toEqual([]);
});

async function bothWays(shop: Shop, options = {}) {
  await shop.follower.sync();
  const [running] = await shop.follower.ask('verify', options);
  await shop.follower.stop();
  expect(JSON.parse((await shop.command('verify', '--json')).stdout).indexes).toEqual([running]);
  return running!;
}

test('finds a fault in the query that the pipeline rebuilds single documents with, running or stopped', async () => {
  const shop = await openShop({ index: { computed: { twice: '2 * stock' } } });
  await shop.follower.sync();
  // The planted fault: a read by key gives a wrong value, and a read of a whole page does not.
  const { read } = TableView.prototype;
  const planted = vi.spyOn(TableView.prototype, 'read').mockImplementation(async function (this: TableView, ...args) {
    const page = await read.apply(this, args);
    const { buffer, length } = page.documents.bytes;
    const at = args[1].ids && this.table.database === shop.name ? buffer.subarray(0, length).indexOf('"twice":2') : -1;
    if (at >= 0) buffer.write('"twice":3', at);
    return page;
  });
  onTestFinished(() => planted.mockRestore());
  await shop.sql('UPDATE item SET stock = 1 WHERE id = 2');
  expect((await bothWays(shop)).differences).toEqual([{ kind: 'stale', id: '2', fields: ['twice'] }]);
});

test('finds two rows that share one document, running or stopped', async () => {
  const shop = await openShop({ index: { id: ['stock'] }, rows: 2 });
  expect(await bothWays(shop)).toMatchObject({
    differences: [{ kind: 'stale', id: '0', fields: ['id', 'name'] }],
    shared: [{ id: '0', tables: [`${shop.name}.item`, `${shop.name}.item`] }],
  });
});

test.each([
  [{ excludes: ['na*'] }, true, ['2']],
  [{ includes: ['id', 'stock'] }, true, ['2']],
  [{ enabled: false }, false, []],
])('compares what there is of a source with %j', async (_source, comparedContent, stale) => {
  const shop = await openShop({ index: { mappings: { _source }, routing: 'name' } });
  await shop.follower.sync();
  await shop.sql('SET sql_log_bin = 0; UPDATE item SET stock = 1 WHERE id = 2; UPDATE item SET id = 9 WHERE id = 5');
  const result = await bothWays(shop);
  expect(result).toMatchObject({ comparedContent, missing: 1, extra: 1 });
  expect(result.differences.filter(({ kind }) => kind === 'stale').map(({ id }) => id)).toEqual(stale);
});

test("looks outside an alias's filter, through ids that several shards number alike, at any pace", async () => {
  const shop = await openShop({ rows: 12, index: { settings: { number_of_shards: 4 } } });
  await shop.follower.sync();
  const add = { index: `${shop.name}-000001`, alias: shop.name, filter: { term: { id: 1 } } };
  await ask(shop.sink, 'POST', '/_aliases', { actions: [{ add }] });
  await shop.sql('SET sql_log_bin = 0; DELETE FROM item WHERE id > 1');
  expect(await bothWays(shop, { maxRowsPerSecond: 3 })).toMatchObject({ rows: 1, extra: 11 });
});

test('does not take the answer of some shards for that of all', async () => {
  const proxy = await SinkProxy.start(sharedSink().url);
  onTestFinished(() => proxy.close());
  const shop = await openShop({ pipeline: { sink: { url: proxy.url } } });
  await shop.follower.sync();
  await ask(shop.sink, 'PUT', `/${shop.name}/_doc/stray`, { id: 0 });
  const failed = { error: { type: 'no_shard_available_action_exception', reason: 'none' } };
  proxy.answers.push(
    ['_mget', { docs: new Array(5).fill(failed) }],
    ['_search', { timed_out: true, _shards: { total: 1, successful: 1 } }],
    ['_search', { timed_out: false, _shards: { total: 2, successful: 1 } }],
  );
  expect(await shop.follower.ask('verify', {})).toMatchObject([{ differences: [{ kind: 'extra', id: 'stray' }] }]);
  expect(proxy.answers).toEqual([]);
});

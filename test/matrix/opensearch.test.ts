// OpenSearch with its security plugin and ingest processors.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { cleanOutput } from '../helpers/refusals.js';
import { ask } from '../helpers/search.js';
import { openShop, type ShopOptions } from '../helpers/shop.js';
import { startSink, type Sink } from '../servers/index.js';

const ofManual = { cluster: ['cluster_composite_ops'], index: ['manage', 'crud', 'indices_monitor'] };
let sink: Sink;
let accounts = 0;

beforeAll(async () => {
  sink = await startSink('opensearch-2', { secure: true, settings: { 'indexing_pressure.memory.limit': '2mb' } });
  // Out of the box, this gives every account some cluster permissions.
  await ask(sink, 'DELETE', '/_plugins/_security/api/rolesmapping/own_index');
  await ask(sink, 'PUT', '/theirs-000001', { aliases: { 'theirs-rowtide': {} } });
});
afterAll(() => sink?.destroy());

async function openAs({ cluster, index }: typeof ofManual, options: ShopOptions = {}) {
  const [user, password] = [`account${++accounts}`, 'a-long-Pa55word'];
  const role = {
    cluster_permissions: cluster,
    index_permissions: [{ index_patterns: ['shop*'], allowed_actions: index }],
  };
  await ask(sink, 'PUT', `/_plugins/_security/api/roles/${user}`, role);
  await ask(sink, 'PUT', `/_plugins/_security/api/internalusers/${user}`, {
    password,
    opendistro_security_roles: [user],
  });
  const url = sink.url.replace('//', `//${user}:${password}@`);
  return openShop({ ...options, sink, pipeline: { sink: { url, tls: { ca: sink.caFile } } } });
}

const idsIn = async (name: string) =>
  (await ask<{ hits: { hits: { _id: string }[] } }>(sink, 'GET', `/${name}/_search?sort=id`)).hits.hits.map(
    ({ _id }) => _id,
  );

test("the manual's permissions are enough to check, sync, resync, verify and reindex", async () => {
  const shop = await openAs(ofManual);
  const { follower, name } = shop;
  expect(cleanOutput(await shop.command('check'))).toContain('Ready to run.');
  expect(await shop.physical()).toEqual([]);
  await follower.sync(20_000);
  await shop.sql("TRUNCATE item; INSERT INTO item VALUES (7, '', 0), (8, '', 0); DELETE FROM item WHERE id = 8");
  await follower.sync(20_000);
  await follower.ask('reindex', { index: name });
  expect(await follower.ask('verify', {})).toMatchObject([{ rows: 1, differences: [] }]);
  expect(cleanOutput(await shop.command('old-indexes drop', '--all'))).toContain(`Dropped ${name}-000001`);
  expect(await idsIn(name)).toEqual(['7']);
  expect(follower.logged(/no permissions/)).toEqual([]);
});

test.each([
  { ...ofManual, cluster: [] },
  { ...ofManual, index: ['manage', 'read'] },
  { ...ofManual, index: ['manage', 'write'] },
])('check names what is lacking from %j', async (permissions) => {
  const outcome = await (await openAs(permissions)).command('check');
  expect(cleanOutput(outcome)).toMatch(/no permissions for[^]*cluster_composite_ops/);
  expect(outcome.code).toBe(1);
});

test('a document that an ingest pipeline drops is deleted, and one on which it fails is a dead letter', async () => {
  // This build has no scripts, so no conditions. A value that cannot be converted takes their place.
  const when = (field: string, then: object) => ({
    convert: { field, type: 'integer', ignore_missing: true, on_failure: [then] },
  });
  const processors = [when('drops', { drop: {} }), when('fails', { fail: { message: 'not this one' } })];
  await ask(sink, 'PUT', '/_ingest/pipeline/picky', { processors });
  const computed = { drops: "IF(stock = 1, 'x', NULL)", fails: "IF(stock = 2, 'x', NULL)" };
  const shop = await openAs(ofManual, { index: { pipeline: 'picky', computed } });
  await shop.follower.sync(20_000);
  await shop.sql('UPDATE item SET stock = id');
  expect(await shop.follower.sync(20_000)).toEqual({ deadLetters: 1 });
  expect(await idsIn(shop.name)).toEqual(['2', '3', '4', '5']);
  expect(cleanOutput(await shop.command('dead-letters list'))).toContain('not this one');
});

test.each(['_routing', '_id'])(
  'an ingest pipeline that sets %s holds the index, though the account may not read it',
  async (field) => {
    const path = `/_ingest/pipeline/sets${field}`;
    await ask(sink, 'PUT', path, { processors: [{ set: { field, value: 'x' } }] });
    const shop = await openAs(ofManual, { index: { pipeline: `sets${field}`, settings: { number_of_shards: 2 } } });
    await expect(shop.follower.sync(20_000)).rejects.toThrow(/is held: An ingest pipeline changes/);
    await ask(sink, 'PUT', path, { processors: [] });
    await shop.follower.sync(20_000);
    expect(await idsIn(shop.name)).toEqual(['1', '2', '3', '4', '5']);
  },
);

test('a document beyond the limit of indexing pressure is a dead letter', async () => {
  const shop = await openAs(ofManual);
  await shop.sql("ALTER TABLE item MODIFY name LONGTEXT; UPDATE item SET name = REPEAT('a ', 1500000) WHERE id = 3");
  expect(await shop.follower.sync(20_000)).toEqual({ deadLetters: 1 });
  expect(await idsIn(shop.name)).toEqual(['1', '2', '4', '5']);
  expect(cleanOutput(await shop.command('dead-letters list'))).toContain('indexing_pressure.memory.limit');
});

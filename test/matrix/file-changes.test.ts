// An index follows the file and its tables by the cheapest right way: in place, by a resync, or by a reindex.
import { describe, expect, test } from 'vitest';
import type { Row } from '../documents/suites/workshop.js';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';

type Shop = Awaited<ReturnType<typeof openShop>>;

const mapped = (properties: object, rest = {}) => ({ mappings: { properties, ...rest } });
const liveOf = async ({ sink, name }: Shop) => Object.values(await ask<Row>(sink, 'GET', `/${name}`))[0];
const numbersOf = async (shop: Shop) => (await shop.physical()).map((name) => Number(name.slice(-6)));
const countOf = async ({ sink, name }: Shop, query: object) =>
  (await ask<{ count: number }>(sink, 'POST', `/${name}/_count`, { query })).count;

async function reload(shop: Shop, keys: object) {
  shop.follower.files.rewrite(shop.contents(keys));
  return (await shop.follower.ask('reload', undefined)).actions[0];
}

async function restart(shop: Shop, keys: object) {
  await shop.follower.stop();
  shop.follower.files.rewrite(shop.contents(keys));
  return shop.follower.sync();
}

/** Leaves the index's metadata as a release without the record of what was asked for would have it. */
async function forgetAsked(shop: Shop) {
  await shop.follower.stop();
  const { rowtide } = (await liveOf(shop)).mappings._meta;
  await ask(shop.sink, 'PUT', `/${shop.name}/_mapping`, { _meta: { rowtide: { ...rowtide, asked: undefined } } });
}

describe('in place', () => {
  test("settings are set and removed, and an operator's own are left alone", async () => {
    const shop = await openShop({ index: { settings: { refresh_interval: '5s', max_result_window: 20_000 } } });
    await shop.follower.sync();
    await ask(shop.sink, 'PUT', `/${shop.name}/_settings`, { max_terms_count: 77 });

    shop.follower.files.rewrite(shop.contents({ settings: { index: { refresh_interval: '7s' } } }));
    expect((await shop.command('reload')).stdout).toContain(
      `${shop.name} is updated in place: refresh_interval; max_result_window.`,
    );
    await shop.follower.sync();
    const { index } = (await liveOf(shop)).settings;
    expect(index).toMatchObject({ refresh_interval: '7s', max_terms_count: '77' });
    expect(index).not.toHaveProperty('max_result_window');

    await shop.follower.stop();
    await shop.follower.wipe();
    await restart(shop, {});
    expect((await liveOf(shop)).settings.index).not.toHaveProperty('refresh_interval');
    expect(await numbersOf(shop)).toEqual([1]);
  });

  test('an updatable parameter holds for the documents that are there, also when it is removed', async () => {
    const shop = await openShop({ index: mapped({ name: { type: 'keyword', ignore_above: 3 } }, { dynamic: false }) });
    await shop.follower.sync();
    const found = () => countOf(shop, { term: { name: 'item 1' } });
    expect(await found()).toBe(0);

    expect(await reload(shop, mapped({ name: { type: 'keyword' } }))).toMatchObject({ action: 'resync' });
    await shop.follower.sync();
    expect(await found()).toBe(1);
    expect((await liveOf(shop)).mappings.dynamic).toBe('true');

    const text = { type: 'text', analyzer: 'simple' };
    await restart(shop, mapped({ name: { type: 'keyword', fields: { text } } }, { _meta: { team: 'a' } }));
    expect(await countOf(shop, { match: { 'name.text': 'ITEM' } })).toBe(5);
    expect((await liveOf(shop)).mappings._meta.team).toBe('a');
    await restart(
      shop,
      mapped({ name: { type: 'keyword', fields: { text: { ...text, search_analyzer: 'whitespace' } } } }),
    );
    expect(await countOf(shop, { match: { 'name.text': 'ITEM' } })).toBe(0);
    await restart(shop, mapped({ name: { type: 'keyword', fields: { text } } }));
    expect(await countOf(shop, { match: { 'name.text': 'ITEM' } })).toBe(5);
    expect((await liveOf(shop)).mappings._meta).not.toHaveProperty('team');
    expect(await numbersOf(shop)).toEqual([1]);
  });

  const stopping = (searched: string[], indexed: string[] = ['none']) => ({
    settings: {
      analysis: {
        filter: { searched: { type: 'stop', stopwords: searched }, indexed: { type: 'stop', stopwords: indexed } },
        analyzer: {
          searching: { tokenizer: 'standard', filter: ['searched'] },
          indexing: { tokenizer: 'standard', filter: ['indexed'] },
        },
      },
    },
    ...mapped({ name: { type: 'text', analyzer: 'indexing', search_analyzer: 'searching' } }),
  });

  test('an analyzer of searches changes with no reindex and no failed search, and one of documents needs a reindex', async () => {
    const shop = await openShop({ index: stopping(['none']) });
    await shop.follower.sync();
    const before = (await liveOf(shop)).settings.index.uuid;
    const stopSearches = keepDoing(async () => expect(await countOf(shop, { match_all: {} })).toBe(5));
    const stopWrites = keepDoing(() => shop.sql('UPDATE item SET stock = stock + 1; DO SLEEP(0.1)'));

    expect(await reload(shop, stopping(['item']))).toMatchObject({
      action: 'update',
      changes: ['analysis.filter.searched'],
    });
    await shop.follower.sync();
    expect(await countOf(shop, { match: { name: 'item' } })).toBe(0);
    expect((await liveOf(shop)).settings.index).toMatchObject({ uuid: before, number_of_replicas: '1' });
    expect(await numbersOf(shop)).toEqual([1]);
    expect(shop.follower.logged(/needs a resync/)).toEqual([]);

    expect(await reload(shop, stopping(['none'], ['1']))).toMatchObject({ action: 'reindex' });
    await stopWrites();
    await shop.follower.sync();
    expect([await countOf(shop, { match: { name: '1' } }), await countOf(shop, { match: { name: '2' } })]).toEqual([
      0, 1,
    ]);
    expect(await numbersOf(shop)).toEqual([2]);
    expect(await stopSearches()).toBeGreaterThan(5);
    expect(await shop.differences()).toEqual([]);
  });

  test('a kill while a stand-in answers searches leaves them working, and the next start completes the change', async () => {
    const shop = await openShop({ index: stopping(['none']), isKillable: true });
    await shop.follower.sync();
    await reload(shop, stopping(['item']));
    await eventually(async () => expect((await liveOf(shop)).settings.index.provided_name).toMatch(/stand-in$/), {
      intervalMs: 50,
    });
    await shop.follower.kill();
    await ask(shop.sink, 'POST', `/${shop.name}-000001/_close`);
    expect(await countOf(shop, { match: { name: 'item' } })).toBe(5);

    await shop.sql('DELETE FROM item WHERE id = 1');
    await shop.follower.sync();
    expect(await countOf(shop, { match: { name: 'item' } })).toBe(0);
    expect(await numbersOf(shop)).toEqual([1]);
    expect(await shop.differences()).toEqual([]);
  });
});

describe('no false conflict', () => {
  const analyzer = 'simple';
  const properties = {
    id: {
      type: 'keyword',
      norms: false,
      index_options: 'docs',
      similarity: 'BM25',
      split_queries_on_whitespace: false,
    },
    name: { type: 'text', analyzer, search_analyzer: analyzer, index_prefixes: {}, position_increment_gap: 100 },
    stock: { type: 'double', null_value: 0, meta: {} },
    vector: { type: 'dense_vector', dims: 3, index_options: { type: 'hnsw' } },
    place: { type: 'geo_point', ignore_z_value: true },
  };
  const keys = {
    ...mapped(properties, { dynamic: true, _source: { enabled: true }, _routing: { required: false } }),
    settings: { number_of_shards: 1, number_of_routing_shards: 4, codec: 'default' },
  };

  test('a mapping that the server shows in another form fits, with the record and without', async () => {
    const shop = await openShop({ index: keys });
    await shop.follower.sync();
    expect((await shop.command('check')).stdout).toMatch(new RegExp(`is ${shop.name}-000001\n`));
    await forgetAsked(shop);
    expect((await shop.command('check')).stdout).toMatch(new RegExp(`is ${shop.name}-000001\n`));
    await shop.follower.sync();
    await restart(shop, keys);
    expect(await numbersOf(shop)).toEqual([1]);
    expect(shop.follower.logged(/does not fit|needs a resync/)).toEqual([]);
  });

  test.each([
    ['changed', { type: 'text', analyzer: 'whitespace' }],
    ['removed', { type: 'text' }],
  ])('an analyzer that was %s is a conflict without the record too', async (_, name) => {
    const shop = await openShop({ index: mapped({ name: { type: 'text', analyzer } }) });
    await shop.follower.sync();
    await forgetAsked(shop);
    await restart(shop, mapped({ name }));
    expect((await liveOf(shop)).mappings.properties.name).toEqual(name);
    expect(await numbersOf(shop)).toEqual([2]);
  });

  test('shards that are altered one by one cause one reindex', async () => {
    const shop = await openShop({ index: { table: 'item*' } });
    await shop.sql('CREATE TABLE item2 LIKE item; CREATE TABLE item3 LIKE item');
    await shop.follower.sync();
    for (const [at, table] of ['item2', 'item', 'item3'].entries()) {
      await shop.sql(`ALTER TABLE ${table} MODIFY stock DECIMAL(6, 2); INSERT INTO ${table} VALUES (9, '', 9.99)`);
      expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
      expect(await countOf(shop, { range: { stock: { gt: 9.5 } } })).toBe(at + 1);
      await restart(shop, { table: 'item*' });
    }
    expect(await numbersOf(shop)).toEqual([2]);
  });
});

describe('a reindex that nobody asks for', () => {
  const slowly = { rows: 400, pipeline: { source: { chunkRows: 20, maxRowsPerSecond: 200 } } };
  const asKeyword = mapped({ name: { type: 'keyword' } });
  const isLoading = (shop: Shop) =>
    eventually(
      async () => expect((await shop.follower.ask('status', undefined)).indexes[1]?.progress?.rows).toBeGreaterThan(0),
      { intervalMs: 20 },
    );

  test('follows INT becoming DECIMAL, survives a kill, and never lets the old index cut a value', async () => {
    const shop = await openShop({ ...slowly, isKillable: true });
    await shop.follower.sync();
    const stopSearches = keepDoing(async () => expect(await countOf(shop, { term: { stock: 9 } })).toBe(0));
    await shop.sql('ALTER TABLE item MODIFY stock DECIMAL(6, 2); UPDATE item SET stock = 9.99 WHERE id = 1');
    await isLoading(shop);
    await shop.follower.kill();
    expect(await shop.command('check')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('will be reindexed: stock is mapped as long, and should be double'),
    });

    expect(await shop.command('run', '--until-synced')).toMatchObject({ code: 0 });
    expect(await countOf(shop, { range: { stock: { gt: 9.5 } } })).toBe(1);
    expect(await numbersOf(shop)).toEqual([2]);
    expect(await shop.differences()).toEqual([]);
    await stopSearches();
  });

  test('follows a static setting that only the server knows to be one', async () => {
    const shop = await openShop();
    await shop.follower.sync();
    await restart(shop, { settings: { 'fielddata.cache': 'none' } });
    await restart(shop, { settings: { 'fielddata.cache': 'none' } });
    expect((await liveOf(shop)).settings.index.fielddata).toEqual({ cache: 'none' });
    expect(await numbersOf(shop)).toEqual([2]);
  });

  test('drops its predecessor after a kill that follows the switch', async () => {
    const shop = await openShop({ isKillable: true });
    await shop.follower.sync();
    await reload(shop, { settings: { number_of_shards: 2 } });
    await eventually(async () => expect((await liveOf(shop)).settings.index.number_of_shards).toBe('2'), {
      intervalMs: 50,
    });
    await shop.follower.kill();
    expect(await numbersOf(shop)).toEqual([1, 2]);
    await shop.follower.sync();
    expect(await numbersOf(shop)).toEqual([2]);
  });

  test('is given up when the edit is undone, starts over for another, and stays cancelled until the next start', async () => {
    const shop = await openShop(slowly);
    const { follower, name } = shop;
    await follower.sync();
    await reload(shop, asKeyword);
    await isLoading(shop);
    await reload(shop, {});
    await follower.sync();
    expect(await numbersOf(shop)).toEqual([1]);

    await reload(shop, asKeyword);
    await isLoading(shop);
    expect(await follower.ask('reindex.cancel', { index: name })).toEqual({ cancelled: true });
    await expect(follower.sync()).rejects.toThrow(/name is mapped as text.*Its reindex was cancelled/);
    expect(await numbersOf(shop)).toEqual([1]);

    await follower.stop();
    await follower.start();
    await isLoading(shop);
    await reload(shop, mapped({ name: { type: 'text', analyzer: 'simple' } }));
    await follower.sync();
    expect((await liveOf(shop)).mappings.properties.name).toEqual({ type: 'text', analyzer: 'simple' });
    expect(await shop.physical()).toHaveLength(1);
  });

  test('fails a wait with its cause, while the live index follows, and ends once that is mended', async () => {
    const shop = await openShop();
    await shop.follower.sync();
    await expect(restart(shop, mapped({ name: { type: 'keywrod' } }))).rejects.toThrow(/refuses the mapping.*keywrod/);
    await reload(shop, mapped({ name: { type: 'long' } }));
    await shop.sql('UPDATE item SET stock = 3');
    await expect(shop.follower.sync()).rejects.toThrow(/does not fit its definition.*rejected 5 documents/);
    expect(await shop.differences()).toEqual([]);

    await shop.sql('UPDATE item SET name = id');
    expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
    expect((await liveOf(shop)).mappings.properties.name).toEqual({ type: 'long' });
  });

  test('keeps what the user has made of an adopted index, and the index itself', async () => {
    const shop = await openShop({ index: { adopt: true } });
    const name = { type: 'text', analyzer: 'simple' };
    await ask(shop.sink, 'PUT', `/${shop.name}`, mapped({ name }));
    await shop.follower.sync();
    await restart(shop, { adopt: true, ...mapped({ stock: { type: 'keyword' } }) });
    expect((await liveOf(shop)).mappings.properties).toMatchObject({ name, stock: { type: 'keyword' } });
    expect(await shop.physical()).toHaveLength(2);
  });
});

describe('a value that its field would cut', () => {
  const lettersOf = async (shop: Shop) => {
    await shop.follower.sync();
    const { stdout } = await shop.command('dead-letters list', '--json');
    const letters = [...stdout.matchAll(/"id": ?"(\d+)".*?"reason": ?"The field (\S+) gets/gs)];
    return Object.fromEntries(letters.map(([, id, field]) => [id, field]));
  };

  test("is a dead letter under the file's mapping, in whatever form it comes", async () => {
    const whole = { type: 'integer' };
    const shop = await openShop({
      index: {
        embed: {
          parts: { many: 'part', match: { item: 'id' } },
          sizes: { many: 'part', match: { item: 'id' }, value: 'size' },
        },
        ...mapped({
          stock: { type: 'float' },
          code: whole,
          price: { type: 'double', fields: { whole } },
          attrs: { type: 'object' },
          parts: { properties: { weight: whole } },
          sizes: whole,
        }),
      },
    });
    await shop.sql(`ALTER TABLE item ADD code VARCHAR(9), ADD price DECIMAL(30, 20), ADD attrs JSON;
      CREATE TABLE part (id INT PRIMARY KEY, item INT, weight DOUBLE, size DOUBLE, KEY (item));
      INSERT INTO item (id, stock, code, price, attrs) VALUES (6, 16777216, '1.0e1', 9, '{"n": 9}'),
        (7, 16777217, NULL, NULL, NULL), (8, 0, '9.99', NULL, NULL), (9, 0, NULL, 9.00000000000000000001, NULL),
        (10, 0, NULL, NULL, '{"n": [1, 9.99]}');
      INSERT INTO part VALUES (1, 1, 2, 2), (2, 1, 2.5, 2), (3, 2, 1, 0.5), (4, 3, 1, 1)`);
    expect(await lettersOf(shop)).toEqual({ 1: 'parts.weight', 2: 'sizes', 7: 'stock', 8: 'code', 9: 'price.whole' });
    expect(await countOf(shop, { range: { 'attrs.n': { gt: 9.5 } } })).toBe(1);
    expect(await numbersOf(shop)).toEqual([1]);
  });

  test('is a dead letter in an index of its user, until the file asks for another type', async () => {
    const shop = await openShop();
    await ask(shop.sink, 'PUT', `/${shop.name}`, mapped({ stock: { type: 'long' } }));
    await shop.follower.sync();
    await shop.sql('ALTER TABLE item MODIFY stock DECIMAL(6, 2); UPDATE item SET stock = 9.99 WHERE id = 1');
    expect(await lettersOf(shop)).toEqual({ 1: 'stock' });
    expect(await shop.physical()).toEqual([shop.name]);

    await reload(shop, mapped({ stock: { type: 'double' } }));
    expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
    expect(await countOf(shop, { range: { stock: { gt: 9.5 } } })).toBe(1);
  });
});

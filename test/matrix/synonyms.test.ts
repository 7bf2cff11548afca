// Of the test servers, only OpenSearch 3 has the module with synonyms.
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop } from '../helpers/shop.js';
import { startSink, type Sink } from '../servers/index.js';

let sink: Sink;
beforeAll(async () => void (sink = await startSink('opensearch-3')));
afterAll(() => sink?.destroy());

const searchedWith = (analyzer: string, synonyms: string[]) => ({
  mappings: { properties: { name: { type: 'text', analyzer: 'standard', search_analyzer: analyzer } } },
  settings: {
    analysis: {
      filter: { synonyms: { type: 'synonym_graph', synonyms } },
      analyzer: { [analyzer]: { tokenizer: 'standard', filter: ['lowercase', 'synonyms'] } },
    },
  },
});

async function openSearched(keys: object) {
  const shop = await openShop({ sink, index: keys });
  const { name, follower } = shop;
  await follower.sync();
  const found = async (text: string) =>
    (await ask<{ count: number }>(sink, 'POST', `/${name}/_count`, { query: { match: { name: text } } })).count;
  const stopSearches = keepDoing(async () => expect(await found('item')).toBe(5));
  const reload = async (edited: object) => {
    follower.files.rewrite(shop.contents(edited));
    await follower.ask('reload', undefined);
    await follower.sync();
  };
  return { shop, found, reload, stopSearches };
}

test('search-time synonyms are added and edited in the same index, and no search fails', async () => {
  const plain = { mappings: { properties: { name: { type: 'text', analyzer: 'standard' } } } };
  const { shop, found, reload, stopSearches } = await openSearched(plain);

  await reload(searchedWith('searching', ['item,thing', 'article,piece']));
  expect([await found('thing'), await found('piece')]).toEqual([5, 0]);
  await reload(searchedWith('renamed', ['item,thing,article,piece']));
  expect(await found('piece')).toBe(5);
  await reload(plain);
  expect(await found('piece')).toBe(0);

  expect(await stopSearches()).toBeGreaterThan(5);
  expect(await shop.physical()).toEqual([`${shop.name}-000001`]);
});

test('where no index may be closed, they take effect by a reindex', async () => {
  const allowClosing = (isAllowed: boolean | null) =>
    ask(sink, 'PUT', '/_cluster/settings', { persistent: { 'cluster.indices.close.enable': isAllowed } });
  await allowClosing(false);
  onTestFinished(async () => void (await allowClosing(null)));
  const { shop, found, reload, stopSearches } = await openSearched(searchedWith('searching', ['item,thing']));

  await reload(searchedWith('searching', ['item,piece']));
  expect([await found('thing'), await found('piece')]).toEqual([0, 5]);
  expect(await stopSearches()).toBeGreaterThan(5);
  expect(await shop.physical()).toEqual([`${shop.name}-000002`]);
});

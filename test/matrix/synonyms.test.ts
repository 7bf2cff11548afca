// Of the test servers, only OpenSearch 3 has the module with synonyms.
import { afterAll, beforeAll, expect, test } from 'vitest';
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

test('search-time synonyms are added and edited in the same index, and no search fails', async () => {
  const shop = await openShop({ sink });
  const { name, follower } = shop;
  const found = async (text: string) =>
    (await ask<{ count: number }>(sink, 'POST', `/${name}/_count`, { query: { match: { name: text } } })).count;
  const reload = async (keys: object) => {
    follower.files.rewrite(shop.contents(keys));
    await follower.ask('reload', undefined);
    await follower.sync();
  };
  const plain = { mappings: { properties: { name: { type: 'text', analyzer: 'standard' } } } };
  follower.files.rewrite(shop.contents(plain));
  await follower.sync();
  const stopSearches = keepDoing(async () => expect(await found('item')).toBe(5));

  await reload(searchedWith('searching', ['item,thing', 'article,piece']));
  expect([await found('thing'), await found('piece')]).toEqual([5, 0]);
  await reload(searchedWith('renamed', ['item,thing,article,piece']));
  expect(await found('piece')).toBe(5);

  expect(await stopSearches()).toBeGreaterThan(5);
  expect(await shop.physical()).toEqual([`${name}-000001`]);
});

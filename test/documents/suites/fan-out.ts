import { rmSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { sharedSink } from '../../servers/index.js';
import { eventually } from '../../helpers/eventually.js';
import { ask } from '../../helpers/search.js';
import { Workshop, type Hit, type Suite } from './workshop.js';

const itemCount = 6000;
const last = itemCount - 1;
const ids = Array.from({ length: itemCount }, (_, id) => id);

const items = {
  table: 'item',
  embed: {
    brand: { one: 'brand', match: { id: 'brand_id' }, value: 'name' },
    tags: { many: 'tag', through: 'tagging', value: 'name' },
  },
};

/** Every item but the last has brand 1 and tag 1. */
async function openShop(source: Parameters<Suite>[0], isKillable: boolean) {
  const shop = await Workshop.open(
    source(),
    `CREATE TABLE brand (id INT PRIMARY KEY, name TEXT); CREATE TABLE tag LIKE brand;
     CREATE TABLE item (id INT PRIMARY KEY, brand_id INT, KEY (brand_id));
     CREATE TABLE tagging (item INT, tag INT, PRIMARY KEY (item, tag),
       FOREIGN KEY (item) REFERENCES item (id), FOREIGN KEY (tag) REFERENCES tag (id));
     INSERT INTO brand VALUES (1, 'old'), (2, 'old'); INSERT INTO tag SELECT * FROM brand`,
    { isKillable },
  );
  await shop.sql('INSERT INTO item VALUES ?; INSERT INTO tagging SELECT * FROM item', [
    ids.map((id) => [id, id === last ? 2 : 1]),
  ]);
  return shop;
}

export const fanOut: Suite = (source) =>
  describe('a row that touches many documents', () => {
    test('does not keep one that touches few waiting, directly or through a link table', async () => {
      const shop = await openShop(source, false);
      await shop.run({ items });

      for (const table of ['brand', 'tag']) {
        expect((await shop.change(`UPDATE ${table} SET name = 'new'`)).items).toHaveLength(itemCount);
        const versions = await shop.versions('items');
        expect(versions[last], table).toBeLessThan(versions[itemCount / 2 + 500]!);
      }
      expect(await shop.hits('items', { query_string: { query: 'brand:new AND tags:new' } })).toHaveLength(itemCount);
      expect(shop.resyncs).toEqual([]);
    });

    test('keeps pace with the index, lets other changes by, and goes on after a kill', async () => {
      const shop = await openShop(source, true);
      const gate = shop.writeFile('gate', '');
      const transform = shop.writeFile(
        'hold.mjs',
        `import { existsSync } from 'node:fs';
         import { setTimeout } from 'node:timers/promises';
         export default async ({ id, tags }) => {
           while (id === 2500 && tags[0] === 'new' && existsSync(${JSON.stringify(gate)})) await setTimeout(20);
         };`,
      );
      await shop.run({ items: { ...items, transform } });
      const get = (id: number) => ask<Hit>(sharedSink(), 'GET', `/${shop.indexName('items')}/_doc/${id}`);

      await shop.sql("UPDATE tag SET name = 'new' WHERE id = 1");
      await eventually(async () => expect((await get(1500))._source.tags).toEqual(['new']));
      await shop.sql("UPDATE brand SET name = 'new' WHERE id = 2");
      await eventually(async () => expect((await get(last))._source.brand).toBe('new'));
      const [first, overtaking] = [await get(0), await get(last)];

      await shop.follower.kill();
      rmSync(gate);
      await shop.follower.sync();
      const versions = await shop.versions('items');
      expect(versions[0]).toBe(first._version);
      expect(versions[last - 1]).toBeGreaterThan(overtaking._version);
      expect(await shop.hits('items', { match: { tags: 'new' } })).toHaveLength(itemCount - 1);
    });
  });

// A field that a transform adds gets the type that the edited transform gives it.
import { expect, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { command, count, physicalIndexes, synced } from '../helpers/workshop-steps.js';
import { sharedSource } from '../servers/index.js';

async function open() {
  const shop = await Workshop.open(
    sharedSource(),
    'CREATE TABLE t (id INT PRIMARY KEY, n INT); INSERT INTO t VALUES (1, 5), (2, 10)',
  );
  let edits = 0;
  const giving = (extra: string) => ({
    t: {
      table: 't',
      transform: shop.writeFile(`extra-${edits++}.mjs`, `export default ({ id, n }) => ({ id, n, extra: ${extra} });`),
    },
  });
  return { shop, giving };
}

test('another type leads to one reindex, at a start and at a reload', async () => {
  const { shop, giving } = await open();
  await shop.run(giving('String(n)'));
  await shop.run(giving('n'));
  expect(await count(shop, 't', { range: { extra: { gt: 9 } } })).toBe(1);

  shop.define(giving("'no. ' + n"));
  expect((await command(shop, 'reload')).stdout).toContain('extra is mapped as double, and should be text');
  expect(await synced(shop)).toEqual({ deadLetters: 0 });
  expect(await count(shop, 't', { match: { extra: 'no' } })).toBe(2);

  await shop.run(giving('{ n }'));
  expect(await count(shop, 't', { range: { 'extra.n': { gt: 9 } } })).toBe(1);
  await shop.behind('UPDATE t SET n = 11');
  expect(await physicalIndexes(shop, 't')).toEqual([shop.indexName('t-000004')]);
});

test('an edit that leaves the type to some documents leads to none', async () => {
  const { shop, giving } = await open();
  await shop.run(giving('String(n)'));
  await shop.run(giving("n > 9 ? 'many' : n"));
  expect(await physicalIndexes(shop, 't')).toEqual([shop.indexName('t-000001')]);
});

// Work that an index is owed is never dropped, never started again from the top, and always waited for.
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { keepDoing } from '../helpers/shop.js';
import { SinkProxy } from '../helpers/sink-proxy.js';
import { slowLink } from '../helpers/slow-link.js';
import {
  arrives,
  blockWrites,
  count,
  documentOf,
  expectRows,
  meetsBlock,
  soon,
  statusOf,
  synced,
} from '../helpers/workshop-steps.js';
import { sharedSink, sharedSource, startSource } from '../servers/index.js';

const brand = { one: 'brand', value: 'revision' };
const maker = { one: 'maker', value: 'revision' };
const products = { table: 'product', columns: ['id', 'stock'], embed: { brand } };

/** Product 0 has brand 2 and maker 1. All the others have brand 1 and maker 2. */
function openCatalogue(rows: number) {
  return Workshop.open(
    sharedSource(),
    `CREATE TABLE brand (id INT PRIMARY KEY, revision INT); CREATE TABLE maker LIKE brand; CREATE TABLE other LIKE brand;
     CREATE TABLE product (id INT PRIMARY KEY, brand_id INT, maker_id INT, stock INT,
       FOREIGN KEY (brand_id) REFERENCES brand (id), FOREIGN KEY (maker_id) REFERENCES maker (id));
     INSERT INTO brand VALUES (1, 0), (2, 0); INSERT INTO maker SELECT * FROM brand; INSERT INTO other SELECT * FROM brand;
     INSERT INTO product VALUES (0, 2, 1, 0); INSERT INTO product SELECT seq, 1, 2, 0 FROM seq_1_to_${rows}`,
  );
}

function expectProducts(shop: Workshop) {
  const query = 'SELECT p.id, stock, revision AS brand FROM product p JOIN brand b ON b.id = brand_id';
  return expectRows(shop, 'products', query);
}

describe('a parent that is updated all the time', () => {
  test('reaches its last document, and lets a single change by, while the sink is slow', async () => {
    const shop = await openCatalogue(1500);
    const link = await slowLink(sharedSink().url);
    shop.sections = { sink: { url: link.url } };
    await shop.run({ products });

    link.delayMs = 150;
    const stop = keepDoing(() => shop.sql('UPDATE brand SET revision = revision + 1 WHERE id = 1; DO SLEEP(0.05)'));
    for (let round = 1; round <= 2; round++) {
      const [{ revision }] = await shop.sql('SELECT revision FROM brand WHERE id = 1');
      await soon(async () => expect((await documentOf(shop, 'products', 1500))!.brand).toBeGreaterThan(revision));
      await shop.sql('UPDATE product SET stock = ? WHERE id = 0', [round]);
      await arrives(shop, 'products', 0, { stock: round });
    }

    await stop();
    link.delayMs = 0;
    await synced(shop);
    await expectProducts(shop);
    expect(shop.resyncs).toEqual([]);
  });

  test.each([1, 10])('leaves a blocked index about twice its size to do, with %i such parents', async (parents) => {
    const shop = await openCatalogue(1500);
    await shop.sql(
      `INSERT INTO brand SELECT seq, 0 FROM seq_3_to_10; UPDATE product SET brand_id = 1 + id % ${parents}`,
    );
    await shop.run({ products, brands: { table: 'brand' } });

    await blockWrites(shop, 'products');
    let mostOwed = 0;
    for (let revision = 1; revision <= 25; revision++) {
      await shop.sql('UPDATE brand SET revision = ?', [revision]);
      await arrives(shop, 'brands', 1, { revision });
      const { backlog, rereads } = await statusOf(shop, 'products');
      mostOwed = Math.max(mostOwed, backlog + rereads);
    }
    expect(mostOwed).toBeGreaterThan(0);
    expect(mostOwed).toBeLessThan(2.5 * 1500);

    await blockWrites(shop, 'products', false);
    await synced(shop);
    await expectProducts(shop);
    expect((await statusOf(shop, 'products')).changes, 'the load, and the rounds since').toBeLessThan(4.5 * 1500);
  });
});

describe('a document that several changes lead to', () => {
  const both = { products: { ...products, embed: { brand, maker } } };
  const changeAll = (value: number) =>
    `BEGIN; UPDATE brand SET revision = ${value}; UPDATE maker SET revision = ${value};
     UPDATE product SET stock = ${value}; COMMIT`;
  const query = `SELECT p.id, stock, b.revision AS brand, m.revision AS maker
    FROM product p JOIN brand b ON b.id = brand_id JOIN maker m ON m.id = maker_id`;

  test('is written once for all of them, and again for each later one', async () => {
    const shop = await openCatalogue(1500);
    await shop.run(both);
    await shop.follower.stop();

    await shop.sql(changeAll(1));
    await synced(shop);
    await expectRows(shop, 'products', query);
    expect((await statusOf(shop, 'products')).changes).toBe(1501);

    for (const table of ['brand', 'maker']) {
      await shop.change(`UPDATE ${table} SET revision = 2`);
      await expectRows(shop, 'products', query);
    }
    expect(shop.resyncs).toEqual([]);
  });

  test('ends in its last state when they come while it is being read', async () => {
    const shop = await openCatalogue(1500);
    await shop.run(both);
    for (let value = 1; value <= 12; value++) await shop.sql(`${changeAll(value)}; DO SLEEP(${value / 200})`);
    await shop.change('UPDATE maker SET revision = 13 WHERE id = 2');
    await expectRows(shop, 'products', query);
  });
});

describe('an embedded table that is refilled faster than a resync takes', () => {
  /** A resync of `prices` takes two seconds. */
  async function openPrices() {
    const shop = await openCatalogue(400);
    await shop.sql('CREATE TABLE price (id INT PRIMARY KEY, cents INT)');
    const prices = { table: 'product', embed: { cents: { one: 'price', match: { id: 'id' }, value: 'cents' } } };
    const link = await slowLink(shop.source.url(shop.database));
    shop.sections = { source: { url: link.url, chunkRows: 20, maxRowsPerSecond: 200 } };
    await shop.run({ prices, others: { table: 'other' } });
    const keepRefilling = (pauseSeconds: number) =>
      keepDoing((cents) =>
        shop.sql('TRUNCATE price; INSERT INTO price VALUES (1, ?), (400, ?); DO SLEEP(?)', [
          cents,
          cents,
          pauseSeconds,
        ]),
      );
    return { shop, link, keepRefilling };
  }

  test('does not keep an earlier update from arriving, or wait from returning', async () => {
    const { shop, keepRefilling } = await openPrices();
    await shop.sql('UPDATE product SET stock = 7 WHERE id = 400; TRUNCATE price');
    const stop = keepRefilling(0.3);
    await arrives(shop, 'prices', 400, { stock: 7 });
    await synced(shop);

    const last = (await stop()) - 1;
    await synced(shop);
    for (const id of [1, 400]) expect(await documentOf(shop, 'prices', id)).toMatchObject({ cents: last });
  });

  test('does not keep the resync of another index from finishing', async () => {
    const { shop, link, keepRefilling } = await openPrices();
    await shop.sql('TRUNCATE other; INSERT INTO other SELECT seq, 1 FROM seq_2_to_300');
    await soon(async () => expect((await statusOf(shop, 'others')).progress?.rows).toBeGreaterThan(0));

    // The next TRUNCATE comes before the table's definition has been read again.
    link.delayMs = 20;
    keepRefilling(0.02);
    await arrives(shop, 'others', 300, { revision: 1 });
    await arrives(shop, 'others', 1, null);
    await soon(async () => expect((await statusOf(shop, 'others')).state).toBe('following'));
  });
});

test('the lag counts a resync that is owed', async () => {
  const shop = await openCatalogue(500);
  const indexes = { products: { table: 'product' } };
  await shop.run(indexes);
  shop.sections = { source: { chunkRows: 5, maxRowsPerSecond: 5 } };
  await shop.run(indexes);

  await shop.sql('ALTER TABLE product ADD colour INT DEFAULT 1');
  await soon(async () => {
    const { state, lagSeconds } = await statusOf(shop, 'products');
    expect(state).toBe('resyncing');
    expect(lagSeconds).toBeGreaterThan(3);
  });
  expect((await shop.follower.ask('status', undefined)).lagSeconds).toBeGreaterThan(3);
});

test('wait covers a queued reread that an ALTER overtakes, on MySQL without GTIDs', async () => {
  const source = await startSource('mysql-8.0', { gtids: false });
  onTestFinished(() => source.destroy());
  const shop = await Workshop.open(source, 'CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0)');
  await shop.run({ t: { table: 't', where: 'id > 0' } });

  await shop.sql('UPDATE t SET v = 1');
  const afterWait = synced(shop).then(() => documentOf(shop, 't', 1));
  // Within `source.commitDelayMs`, for which the reread is kept back.
  await sleep(300);
  await shop.sql('ALTER TABLE t ADD x INT');
  expect(await afterWait).toMatchObject({ v: 1 });
});

// No statement can hold a server between an XA COMMIT's binlog event and its commit in the storage engine. A change
// that is kept out of the binlog, and is committed a little later, looks the same to a query.
test('a reread after an XA COMMIT sees rows that become visible late', async () => {
  const shop = await Workshop.open(
    sharedSource(),
    'CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0)',
  );
  shop.sections = { source: { commitDelayMs: 4000 } };
  await shop.run({ t: { table: 't', where: 'id > 0' } });

  const session = await shop.source.connect(shop.database);
  onTestFinished(() => session.destroy());
  const xid = `'${shop.database}'`;
  await session.query(`XA START ${xid}; UPDATE t SET v = 1; XA END ${xid}; XA PREPARE ${xid}; XA COMMIT ${xid}`);
  await session.query('DO SLEEP(0.5); SET sql_log_bin = 0; UPDATE t SET v = 2');
  await synced(shop);
  expect(await documentOf(shop, 't', 1)).toMatchObject({ v: 2 });
});

describe('a queued fan-out', () => {
  test('survives a reordering of the embeds', async () => {
    const shop = await openCatalogue(5000);
    await shop.run({ products: { ...products, embed: { brand, maker } } });
    await blockWrites(shop, 'products');
    await shop.sql('UPDATE brand SET revision = 1 WHERE id = 1');
    await meetsBlock(shop);

    await shop.follower.stop();
    await blockWrites(shop, 'products', false);
    shop.define({ products: { ...products, embed: { maker, brand } } });
    await synced(shop);
    expect(await count(shop, 'products', { term: { brand: 1 } })).toBe(5000);
  });

  test('survives the rename of the column that it joins by', async () => {
    const shop = await openCatalogue(2500);
    await shop.run({ products, others: { table: 'other' } });
    await blockWrites(shop, 'products');
    await shop.sql('UPDATE brand SET revision = 1 WHERE id = 1');
    await meetsBlock(shop);
    await shop.sql('ALTER TABLE brand RENAME COLUMN id TO code');
    await soon(() => expect(shop.resyncs).not.toEqual([]));
    await shop.sql('UPDATE product SET stock = 1 WHERE id = 9; UPDATE other SET revision = 1');
    await arrives(shop, 'others', 1, { revision: 1 });

    await blockWrites(shop, 'products', false);
    await synced(shop);
    expect(await count(shop, 'products', { term: { brand: 1 } })).toBe(2500);
    expect(await documentOf(shop, 'products', 9)).toMatchObject({ stock: 1 });
    await shop.follower.stop();
    await synced(shop);
  });
});

test('a delete is still repeated after a kill, while a write that timed out may land', async () => {
  const proxy = await SinkProxy.start(sharedSink().url);
  onTestFinished(() => proxy.close());
  const shop = await Workshop.open(sharedSource(), 'CREATE TABLE t (id INT PRIMARY KEY)', { isKillable: true });
  shop.sections = { sink: { url: proxy.url } };
  await shop.run({ t: { table: 't', settings: { gc_deletes: '0s' } } });
  proxy.faults.push('held');
  await shop.change('INSERT INTO t VALUES (1)');
  await shop.change('DELETE FROM t');

  await shop.follower.kill();
  // The server forgets the delete's version by a clock that ticks five times a second.
  await sleep(500);
  expect(await proxy.release()).toBe(1);
  expect(await documentOf(shop, 't', 1), 'the late write').toEqual({ id: 1 });
  await shop.follower.start();
  await arrives(shop, 't', 1, null);
});

test('overlapping drops of one dead letter count once', async () => {
  const shop = await Workshop.open(sharedSource(), 'CREATE TABLE t (id INT PRIMARY KEY, v TEXT)');
  await shop.run({ t: { table: 't', mappings: { properties: { v: { type: 'long' } } } } });
  await shop.sql("INSERT INTO t VALUES (1, 'one'), (2, 'two')");
  expect(await synced(shop)).toEqual({ deadLetters: 2 });

  const drops = await Promise.all([1, 2].map(() => shop.follower.ask('dead-letters.drop', { id: '1' })));
  expect(await synced(shop)).toEqual({ deadLetters: 1 });
  expect(await shop.follower.ask('dead-letters.list', {})).toMatchObject({ total: 1, deadLetters: [{ id: '2' }] });
  expect(drops.map(({ dropped }) => dropped).sort()).toEqual([0, 1]);
});

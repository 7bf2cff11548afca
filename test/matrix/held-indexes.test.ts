// An index that cannot go on is held and says why. The others go on, and it resumes by itself once it is repaired.
import { describe, expect, onTestFinished, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { AdminClient } from '../helpers/admin.js';
import { SourceProxy } from '../helpers/source-proxy.js';
import {
  arrives,
  changeSettings,
  command,
  documentOf,
  soon,
  statusOf,
  synced,
  waitRefusal,
} from '../helpers/workshop-steps.js';
import { sharedSource } from '../servers/index.js';

interface Fault {
  index: object;
  /** What the problem names. */
  problem: RegExp;
  cause(shop: Workshop): Promise<unknown>;
  repair(shop: Workshop): Promise<unknown>;
}

const foreignKey = 'CONSTRAINT of_brand FOREIGN KEY (brand_id) REFERENCES brand (id)';
const fieldLimit = 'index.mapping.total_fields.limit';

const faults: Record<string, Fault> = {
  'a lost key': {
    index: { table: 'product' },
    problem: /key/i,
    // The order in which phpMyAdmin's dumps restore a table.
    cause: (shop) =>
      shop.sql(`DROP TABLE product; CREATE TABLE product (id INT NOT NULL, brand_id INT, stock INT, note INT);
                INSERT INTO product VALUES (1, 1, 5, 0)`),
    repair: (shop) => shop.sql('ALTER TABLE product ADD PRIMARY KEY (id)'),
  },
  'a lost join': {
    index: { table: 'product', embed: { brand: { one: 'brand', value: 'name' } } },
    problem: /brand/,
    cause: (shop) => shop.sql('ALTER TABLE product DROP FOREIGN KEY of_brand'),
    repair: (shop) => shop.sql(`ALTER TABLE product ADD ${foreignKey}`),
  },
  'a dropped column of an expression': {
    index: { table: 'product', computed: { twice: 'stock * 2' } },
    problem: /stock/,
    cause: (shop) => shop.sql('ALTER TABLE product DROP stock'),
    repair: (shop) => shop.sql('ALTER TABLE product ADD stock INT DEFAULT 5'),
  },
  'a revoked SELECT': {
    index: { table: 'product', where: 'id > 0' },
    problem: /product/,
    cause: (shop) => shop.sql('REVOKE SELECT ON $db.product FROM $db'),
    repair: (shop) => shop.sql('GRANT SELECT ON $db.product TO $db'),
  },
  'a refused mapping': {
    index: { table: 'product' },
    problem: /total fields/i,
    async cause(shop) {
      await changeSettings(shop, 'products', { [fieldLimit]: 4 });
      await shop.sql('ALTER TABLE product ADD colour INT DEFAULT 1');
    },
    repair: (shop) => changeSettings(shop, 'products', { [fieldLimit]: 1000 }),
  },
};

/** The pipeline has an account of its own, named as the database, with SELECT granted table by table. */
async function openShop() {
  const shop = await Workshop.open(
    sharedSource(),
    `CREATE TABLE brand (id INT PRIMARY KEY, name TEXT); CREATE TABLE other (id INT PRIMARY KEY, v INT);
     CREATE TABLE product (id INT PRIMARY KEY, brand_id INT, stock INT, note INT, ${foreignKey});
     INSERT INTO brand VALUES (1, 'Tern'); INSERT INTO other VALUES (1, 0); INSERT INTO product VALUES (1, 1, 5, 0);
     CREATE USER $db IDENTIFIED BY 'tide'; GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO $db;
     GRANT SELECT ON brand TO $db; GRANT SELECT ON other TO $db; GRANT SELECT ON product TO $db`,
  );
  onTestFinished(async () => {
    await shop.follower.stop().finally(() => shop.sql('DROP USER $db'));
  });
  const url = Object.assign(new URL(shop.source.url(shop.database)), { username: shop.database, password: 'tide' });
  shop.sections = { source: { url: url.href }, admin: { listen: '127.0.0.1:0' } };
  return shop;
}

const others = { table: 'other', where: 'id > 0' };
const changeBoth = 'UPDATE product SET note = 1; UPDATE other SET v = 1';

function isHeld(shop: Workshop) {
  return soon(async () => {
    const status = await statusOf(shop, 'products');
    expect(status.state).toBe('held');
    return status.held;
  });
}

async function heldMetric({ follower }: Workshop, index: string) {
  const admin = new AdminClient(follower.logged(/Serving the dashboard/).at(-1)!.url as string);
  const parts = ['rowtide_index_state{', `index="${index}"`, 'state="held"'];
  return Object.entries(await admin.metrics()).find(([name]) => parts.every((part) => name.includes(part)))?.[1];
}

describe.each(Object.entries(faults))('%s', (_, { index, problem, cause, repair }) => {
  test('holds its index alone, until it is repaired', async () => {
    const shop = await openShop();
    const name = shop.indexName('products');
    await shop.run({ products: index, others });
    const startedAt = Date.now();
    await cause(shop);
    await shop.sql(changeBoth);

    const held = await isHeld(shop);
    expect(held).toMatchObject({ problem: expect.stringMatching(problem), fix: expect.stringMatching(/\w/) });
    expect(held.sinceMs).toBeGreaterThanOrEqual(startedAt);
    expect(shop.follower.logged(/The index is held/)[0]).toMatchObject({
      index: name,
      reason: expect.stringMatching(problem),
      fix: expect.stringMatching(/\w/),
    });
    expect(await heldMetric(shop, name)).toBe(1);
    expect(await heldMetric(shop, shop.indexName('others'))).toBe(0);

    await shop.sql('UPDATE other SET v = 2');
    expect(await waitRefusal(shop)).toContain(name);
    expect(await shop.documents('others')).toEqual({ 1: { id: 1, v: 2 } });

    await repair(shop);
    expect(await synced(shop)).toEqual({ deadLetters: 0 });
    expect(await shop.documents('products')).toMatchObject({ 1: { note: 1, stock: 5 } });
    const status = await statusOf(shop, 'products');
    expect([status.state, status.held]).toEqual(['following', undefined]);
    expect(shop.follower.logged(/The index is no longer held/)).toMatchObject([{ index: name }]);
    expect(await heldMetric(shop, name)).toBe(0);
    expect(shop.follower.logged(/Following the binlog/)).toHaveLength(1);
  });

  test('holds it at a restart too, and it resumes with no call of wait', async () => {
    const shop = await openShop();
    await shop.run({ products: index, others });
    await shop.follower.stop();
    await cause(shop);
    await shop.sql(changeBoth);

    await shop.follower.start();
    await isHeld(shop);
    await arrives(shop, 'others', 1, { v: 1 });
    await repair(shop);
    await arrives(shop, 'products', 1, { note: 1, stock: 5 });
  });
});

test('wait and run --until-synced exit 1 and name the held index, once the others are synced', async () => {
  const { index, cause, repair } = faults['a lost key']!;
  const shop = await openShop();
  const failure = { code: 1, stderr: expect.stringContaining(shop.indexName('products')) };
  await shop.run({ products: index, others });
  await cause(shop);
  await shop.sql(changeBoth);
  expect(await command(shop, 'wait')).toMatchObject(failure);
  expect(await shop.documents('others')).toEqual({ 1: { id: 1, v: 1 } });

  await shop.follower.stop();
  await shop.sql('UPDATE other SET v = 2');
  expect(await command(shop, 'run', '--until-synced')).toMatchObject(failure);
  expect(await shop.documents('others')).toEqual({ 1: { id: 1, v: 2 } });

  await repair(shop);
  expect(await command(shop, 'run', '--until-synced')).toMatchObject({ code: 0 });
  expect(await documentOf(shop, 'products', 1)).toMatchObject({ note: 1 });
});

test('an embedded parent can be swapped as pt-online-schema-change does it', async () => {
  const shop = await openShop();
  shop.sections = {};
  await shop.run({ products: faults['a lost join']!.index, others });
  await shop.sql(`CREATE TABLE _brand_new LIKE brand; INSERT INTO _brand_new SELECT * FROM brand;
                  RENAME TABLE brand TO _brand_old, _brand_new TO brand; UPDATE brand SET name = 'Gull'; ${changeBoth}`);
  await isHeld(shop);
  await arrives(shop, 'others', 1, { v: 1 });

  await shop.sql(`ALTER TABLE product DROP FOREIGN KEY of_brand, ADD FOREIGN KEY (brand_id) REFERENCES brand (id);
                  DROP TABLE _brand_old`);
  await synced(shop);
  expect(await shop.documents('products')).toMatchObject({ 1: { brand: 'Gull', note: 1 } });
});

test.each(['a lost key', 'a lost join', 'a dropped column of an expression', 'a revoked SELECT'])(
  '%s is refused at a first start',
  async (name) => {
    const { index, problem, cause } = faults[name]!;
    const shop = await openShop();
    await cause(shop);
    expect(await shop.refusalOf(index)).toMatch(problem);
  },
);

test('a dropped table is missing, and its index is not held', async () => {
  const shop = await openShop();
  await shop.run({ products: { table: 'product' }, others });
  await shop.sql('DROP TABLE product');
  await synced(shop);
  const status = await statusOf(shop, 'products');
  expect([status.state, status.held]).toEqual(['table-missing', undefined]);
});

test.each([
  ['a table', 'RENAME TABLE product TO away', 'RENAME TABLE away TO product'],
  ['a column', 'ALTER TABLE product RENAME COLUMN stock TO away', 'ALTER TABLE product RENAME COLUMN away TO stock'],
])('%s that goes between any two queries of a start stops no other index', async (_, remove, restore) => {
  const shop = await Workshop.open(
    sharedSource(),
    `CREATE TABLE other (id INT PRIMARY KEY, v INT); INSERT INTO other VALUES (1, 0);
     CREATE TABLE product (id INT PRIMARY KEY, stock INT); INSERT INTO product VALUES (1, 0)`,
  );
  const proxy = await SourceProxy.start(shop.source);
  onTestFinished(() => shop.follower.stop().finally(() => proxy.close()));
  shop.sections = { source: { url: proxy.through(shop.source.url(shop.database)) } };
  await shop.run({ products: { table: 'product', computed: { twice: 'stock * 2' } }, others });

  let moment = 0;
  for (; ; moment++) {
    await shop.follower.stop();
    let [queries, removal] = [0, undefined as Promise<unknown> | undefined];
    proxy.beforeRequest = (text) =>
      text.includes('product') && queries++ === moment ? (removal = shop.sql(remove)) : undefined;
    await shop.follower.start();
    proxy.beforeRequest = undefined;
    if (!removal) break;
    await removal;
    await shop.sql('UPDATE other SET v = v + 1');
    await arrives(shop, 'others', 1, { v: moment + 1 });

    await shop.sql(`${restore}; UPDATE product SET stock = stock + 1`);
    await synced(shop);
    expect(await documentOf(shop, 'products', 1)).toEqual({ id: 1, stock: moment + 1, twice: 2 * moment + 2 });
  }
  expect(moment).toBeGreaterThan(2);
});

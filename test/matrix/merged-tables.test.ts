// Indexes over many databases, and ids that several rows have.
import { expect, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { command, soon, synced } from '../helpers/workshop-steps.js';
import { sharedSource } from '../servers/index.js';

const tenant = (database: string, id: number) => `
  CREATE DATABASE IF NOT EXISTS ${database};
  CREATE TABLE ${database}.customer (id INT PRIMARY KEY, name TEXT); INSERT INTO ${database}.customer VALUES (1, 'of ${id}');
  CREATE TABLE ${database}.orders (id INT PRIMARY KEY, customer_id INT,
    FOREIGN KEY (customer_id) REFERENCES ${database}.customer (id) ON DELETE SET NULL);
  INSERT INTO ${database}.orders VALUES (${id}, 1);`;
const customer = { one: 'customer', value: 'name' };

test.each(['$db*.orders', ['orders', '$db_2.orders', '$db_3.orders']])(
  'with the table %j, each tenant embeds its own rows',
  async (table) => {
    const shop = await Workshop.open(sharedSource(), tenant('$db', 1) + tenant('$db_2', 2) + tenant('$db_3', 3));
    const named = JSON.parse(JSON.stringify(table).replaceAll('$db', shop.database));
    await shop.run({ orders: { table: named, id: ['id'], columns: ['id'], embed: { customer } } });
    const names = async () => Object.values(await shop.documents('orders')).map((each) => each.customer);
    expect(await names()).toEqual(['of 1', 'of 2', 'of 3']);
    expect(await shop.change("UPDATE $db_2.customer SET name = 'other'; DELETE FROM $db_3.customer")).toEqual({
      orders: ['2', '3'],
    });
    await shop.behind(`DROP DATABASE $db_3; ${tenant('$db_3', 4)}`);
    expect(await names()).toEqual(['of 1', 'other', 'of 4']);
    expect(await shop.follower.ask('verify', {})).toMatchObject([{ rows: 3, differences: [] }]);
  },
);

test("a table that tenants lack is that of the URL's database, unless that is a tenant's", async () => {
  const shared = "CREATE TABLE country (id INT PRIMARY KEY, name TEXT); INSERT INTO country VALUES (1, 'shared');";
  const shop = await Workshop.open(sharedSource(), shared + tenant('$db_1', 1));
  const embed = { country: { one: 'country', match: { id: 'customer_id' }, value: 'name' } };
  expect(await shop.refusalOf({ table: `${shop.database}*.orders`, embed })).toContain('_1.country does not exist');
  await shop.run({ orders: { table: `${shop.database}_*.orders`, id: ['id'], embed } });
  await shop.change(tenant('$db_2', 2));
  await shop.change("CREATE TABLE $db_1.country LIKE country; INSERT INTO $db_1.country VALUES (1, 'own')");
  expect(await shop.documents('orders')).toMatchObject({ 1: { country: 'own' }, 2: { country: 'shared' } });
});

test('of two rows with one id, the one that is left keeps the document', async () => {
  const shop = await Workshop.open(
    sharedSource(),
    "CREATE TABLE t (id INT PRIMARY KEY, code CHAR(1), UNIQUE one (code)); INSERT INTO t VALUES (1, 'a'), (2, 'b')",
  );
  await shop.run({ t: { table: 't', id: ['code'] } });
  await shop.behind("ALTER TABLE t DROP KEY one; INSERT INTO t VALUES (3, 'a'); DELETE FROM t WHERE id = 3");
  await shop.change(
    "INSERT INTO t VALUES (4, 'b'), (5, 'a'); DELETE FROM t WHERE id = 4; UPDATE t SET code = 'c' WHERE id = 5",
  );
  expect(await shop.documents('t')).toMatchObject({ a: { id: 1 }, b: { id: 2 }, c: { id: 5 } });
});

test('a copy of a table that comes to match the pattern is named by the audit and by verify', async () => {
  const shop = await Workshop.open(
    sharedSource(),
    'CREATE TABLE ev_1 (id INT PRIMARY KEY); INSERT INTO ev_1 VALUES (1)',
  );
  shop.sections = { verify: { everySeconds: 1, maxCpuPercent: 100 } };
  await shop.run({ ev: { table: 'ev_*', id: ['id'] } });
  await shop.sql('CREATE TABLE ev_1_bak AS SELECT * FROM ev_1');
  const tables = [`${shop.database}.ev_1_bak`, `${shop.database}.ev_1`];
  await soon(() => expect(shop.follower.logged(/Several rows have one id/)[0]).toMatchObject({ id: '1', tables }));
  expect(await command(shop, 'verify')).toMatchObject({ code: 1, stdout: expect.stringContaining(tables.join(', ')) });

  await shop.sql('DROP TABLE ev_1_bak');
  await synced(shop);
  expect((await command(shop, 'verify')).code).toBe(0);
});

test('an embed cannot match a column that is split', async () => {
  const shop = await Workshop.open(
    sharedSource(),
    'CREATE TABLE tag (id INT PRIMARY KEY); CREATE TABLE t (id INT PRIMARY KEY, tags TEXT)',
  );
  const index = {
    table: 't',
    convert: { tags: { split: ',' } },
    embed: { all: { many: 'tag', match: { id: 'tags' } } },
  };
  expect(await shop.refusalOf(index)).toContain('holds a list, and an embed can match only a whole value');
});

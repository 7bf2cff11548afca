import { describe, expect, test } from 'vitest';
import { Workshop, type Row, type Suite } from './workshop.js';

const catalogue = `
  CREATE TABLE country (id INT PRIMARY KEY, name VARCHAR(20));
  CREATE TABLE brand (id INT PRIMARY KEY, name VARCHAR(20), country_id INT, note TEXT,
    FOREIGN KEY (country_id) REFERENCES country (id));
  CREATE TABLE product (id INT PRIMARY KEY, brand_id INT, views INT, FOREIGN KEY (brand_id) REFERENCES brand (id));
  CREATE TABLE variant (id INT PRIMARY KEY, product_id INT, size INT, retired DATETIME, cost INT,
    FOREIGN KEY (product_id) REFERENCES product (id));
  CREATE TABLE stock (variant_id INT, depot CHAR(1), units INT, PRIMARY KEY (variant_id, depot),
    FOREIGN KEY (variant_id) REFERENCES variant (id));
  CREATE TABLE tag (id INT PRIMARY KEY, name VARCHAR(20));
  CREATE TABLE tagging (product_id INT, tag_id INT, place INT, author INT,
    FOREIGN KEY (product_id) REFERENCES product (id), FOREIGN KEY (tag_id) REFERENCES tag (id));
  INSERT INTO country VALUES (1, 'Peru'), (2, 'Laos');
  INSERT INTO brand VALUES (1, 'Alto', 1, ''), (2, 'Bajo', 2, ''), (3, 'Idle', 1, '');
  INSERT INTO product VALUES (1, 1, 0), (2, 1, 0), (3, 2, 0), (4, NULL, 0);
  INSERT INTO variant VALUES (10, 1, 38, NULL, 0), (11, 1, 40, NULL, 0), (12, 1, 38, NULL, 0), (20, 2, 1, NULL, 0);
  INSERT INTO stock VALUES (10, 'b', 2), (10, 'a', 1), (20, 'a', 3);
  INSERT INTO tag VALUES (1, 'red'), (2, 'new');
  INSERT INTO tagging VALUES (1, 1, 2, 0), (1, 2, 1, 0), (3, 1, 1, 0)`;

const products = {
  table: 'product',
  columns: ['id'],
  embed: {
    brand: { one: 'brand', columns: ['name'], embed: { country: { one: 'country', value: 'name' } } },
    variants: {
      many: 'variant',
      columns: ['id', 'size'],
      where: 'retired IS NULL',
      order: 'size desc',
      nested: true,
      embed: { stock: { many: 'stock', exclude: ['variant_id'] } },
    },
    tags: { many: 'tag', through: 'tagging', value: 'name', order: ['place'] },
  },
};

/** With a query for each row, as an application would do it. */
async function expectedProducts(shop: Workshop) {
  const documents: Row = {};
  for (const { id, brand_id } of await shop.sql('SELECT * FROM product')) {
    const [brand = null] = await shop.sql(
      'SELECT b.name, c.name AS country FROM brand b LEFT JOIN country c ON c.id = country_id WHERE b.id = ?',
      [brand_id],
    );
    const variants = await shop.sql(
      'SELECT id, size FROM variant WHERE product_id = ? AND retired IS NULL ORDER BY size DESC, id',
      [id],
    );
    for (const variant of variants) {
      variant.stock = await shop.sql('SELECT depot, units FROM stock WHERE variant_id = ? ORDER BY 1', [variant.id]);
    }
    const tags = await shop.sql(
      'SELECT name FROM tagging JOIN tag ON id = tag_id WHERE product_id = ? ORDER BY place, id',
      [id],
    );
    documents[id] = { id, brand, variants, tags: tags.map(({ name }) => name) };
  }
  return documents;
}

/** Each with the documents that it has to rebuild, and no others. */
const changes: [sql: string, ids: number[]][] = [
  ["UPDATE brand SET name = 'Alta' WHERE id = 1", [1, 2]],
  ["UPDATE country SET name = 'Chad' WHERE id = 2", [3]],
  ["UPDATE brand SET name = 'Still idle' WHERE id = 3", []],
  [
    "UPDATE product SET views = 1; UPDATE brand SET note = 'x'; UPDATE variant SET cost = 1; UPDATE tagging SET author = 1",
    [],
  ],
  ['UPDATE product SET brand_id = 3 WHERE id = 4', [4]],
  ['UPDATE variant SET product_id = 3 WHERE id = 10', [1, 3]],
  ["UPDATE stock SET variant_id = 11 WHERE variant_id = 10 AND depot = 'a'", [1, 3]],
  ['BEGIN; DELETE FROM stock WHERE variant_id = 20; DELETE FROM variant WHERE id = 20; COMMIT', [2]],
  ["BEGIN; INSERT INTO variant VALUES (21, 2, 5, NULL, 0); INSERT INTO stock VALUES (21, 'c', 9); COMMIT", [2]],
  ["UPDATE variant SET retired = '2020-01-01' WHERE id = 11", [1]],
  ['UPDATE stock SET units = 7 WHERE variant_id = 11', []],
  // A zero date and NULL look the same in a document, and not to the filter.
  ["SET sql_mode = ''; UPDATE variant SET retired = '0000-00-00' WHERE id = 12", [1]],
  ['INSERT INTO tagging VALUES (4, 2, 1, 0)', [4]],
  ['UPDATE tagging SET place = 3 WHERE product_id = 1 AND tag_id = 2', [1]],
  ['UPDATE tagging SET product_id = 2 WHERE product_id = 3', [2, 3]],
  ["UPDATE tag SET name = 'old' WHERE id = 2", [1, 4]],
  ['BEGIN; DELETE FROM tagging WHERE tag_id = 1; DELETE FROM tag WHERE id = 1; COMMIT', [1, 2]],
  ['BEGIN; DELETE FROM tagging WHERE product_id = 4; UPDATE product SET id = 5 WHERE id = 4; COMMIT', [4, 5]],
  [
    "SET binlog_row_image = MINIMAL; UPDATE variant SET size = 6 WHERE id = 21; UPDATE country SET name = 'Mali' WHERE id = 2",
    [2, 3],
  ],
  ['DELETE FROM product WHERE id = 5; SET binlog_row_image = FULL', [5]],
];

export const embeds: Suite = (source) =>
  describe('embeds', () => {
    test('a change anywhere in the tree rebuilds exactly the documents that it touches', async () => {
      const shop = await Workshop.open(source(), catalogue);
      await shop.run({ products });
      expect((await shop.documents('products'))[1]).toEqual({
        id: 1,
        brand: { name: 'Alto', country: 'Peru' },
        variants: [
          { id: 11, size: 40, stock: [] },
          {
            id: 10,
            size: 38,
            stock: [
              { depot: 'a', units: 1 },
              { depot: 'b', units: 2 },
            ],
          },
          { id: 12, size: 38, stock: [] },
        ],
        tags: ['new', 'red'],
      });
      expect(await shop.properties('products')).toMatchObject({ variants: { type: 'nested' }, tags: { type: 'text' } });

      for (const [sql, ids] of changes) {
        expect((await shop.change(sql)).products ?? [], sql).toEqual(ids.map(String));
        expect(await shop.documents('products'), sql).toEqual(await expectedProducts(shop));
      }
      expect(shop.resyncs).toEqual([]);

      for (const unlogged of ['TRUNCATE stock', 'ALTER TABLE variant DROP size, ADD size INT DEFAULT 9']) {
        await shop.change(unlogged);
        expect(await shop.documents('products'), unlogged).toEqual(await expectedProducts(shop));
      }
    });

    test('a table can be embedded in itself, twice, by a composite key, and from another database', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE DATABASE $db_hr;
         CREATE TABLE $db_hr.desk (site VARCHAR(5), nr INT, floor INT, PRIMARY KEY (site, nr));
         CREATE TABLE person (id INT PRIMARY KEY, name TEXT, boss INT, site VARCHAR(5), nr INT,
           FOREIGN KEY (boss) REFERENCES person (id));
         CREATE TABLE follows (fan INT, idol INT, muted INT, PRIMARY KEY (fan, idol),
           FOREIGN KEY (fan) REFERENCES person (id), FOREIGN KEY (idol) REFERENCES person (id));
         INSERT INTO $db_hr.desk VALUES ('n', 1, 5), ('s', 1, 6), ('n', 2, 7);
         INSERT INTO person VALUES (1, 'a', NULL, 'n', 1), (2, 'b', 1, 's', 1), (3, 'c', 2, 'n', NULL);
         INSERT INTO follows VALUES (3, 1, 0), (3, 2, 1)`,
      );
      const embed = {
        above: { one: 'person', columns: ['name'], embed: { above: { one: 'person', value: 'name' } } },
        below: { many: 'person', value: 'name' },
        idols: {
          many: 'person',
          through: { table: 'follows', match: { fan: 'id' }, where: 'NOT muted' },
          value: 'name',
        },
        floor: { one: `${shop.database}_hr.desk`, match: { site: 'site', nr: 'nr' }, value: 'floor' },
      };
      await shop.run({ people: { table: 'person', columns: ['name'], embed } });

      expect(await shop.change("UPDATE person SET name = 'A' WHERE id = 1")).toEqual({ people: ['1', '2', '3'] });
      expect(await shop.change("UPDATE $db_hr.desk SET floor = 8 WHERE site = 's'")).toEqual({ people: ['2'] });
      expect(await shop.change('UPDATE follows SET muted = NOT muted')).toEqual({ people: ['3'] });
      expect(await shop.documents('people')).toEqual({
        1: { name: 'A', above: null, below: ['b'], idols: [], floor: 5 },
        2: { name: 'b', above: { name: 'A', above: null }, below: ['c'], idols: [], floor: 8 },
        3: { name: 'c', above: { name: 'b', above: 'A' }, below: [], idols: ['b'], floor: null },
      });
    });

    test('keys match as they do in a join: by collation, and across character sets and types', async () => {
      const pairs: [outer: string, inner: string, outerValue: string, innerValue: string][] = [
        ['VARCHAR(9) COLLATE utf8mb4_general_ci', 'VARCHAR(9) COLLATE utf8mb4_general_ci', "'Café'", "'CAFE '"],
        ['VARCHAR(9) CHARSET latin1', 'VARCHAR(9) COLLATE utf8mb4_general_ci', "'é'", "'E'"],
        ['VARCHAR(9) COLLATE utf8mb4_general_ci', 'CHAR(9) CHARSET latin1', "'Ü'", "'u'"],
        ['VARCHAR(9) COLLATE utf8mb4_general_ci', 'VARCHAR(9) COLLATE utf8mb4_bin', "'x'", "'x'"],
        ["ENUM('2', 'b')", 'VARCHAR(9)', "'b'", "'B'"],
        ['INT', 'VARCHAR(9)', '7', "'007'"],
        ['VARCHAR(9)', 'BIGINT', "'07'", '7'],
        ['DECIMAL(5, 2)', 'INT', '3.00', '3'],
        ['BIGINT UNSIGNED', 'DECIMAL(20)', '18446744073709551615', '18446744073709551615'],
        ['DATE', 'DATETIME(3)', "'2024-02-29'", "'2024-02-29 00:00:00'"],
        ['DATETIME(3)', 'DATE', "'2024-02-29 00:00:00'", "'2024-02-29'"],
        ['BINARY(3)', 'VARBINARY(3)', "X'ff'", "X'ff0000'"],
        ['VARBINARY(9)', 'VARCHAR(9)', "'é'", "'é'"],
        ['BIT(9)', 'INT', '257', '257'],
        ['FLOAT', 'FLOAT', '0.1', '0.1'],
      ];
      const list = (each: (pair: (typeof pairs)[0], at: number) => string) => pairs.map(each).join();
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE p (id INT PRIMARY KEY, ${list(([type], at) => `k${at} ${type}, KEY (k${at})`)});
         CREATE TABLE c (id INT PRIMARY KEY, v INT, ${list(([, type], at) => `k${at} ${type}, KEY (k${at})`)});
         INSERT INTO p VALUES (1, ${list((pair) => pair[2])}); INSERT INTO p (id) VALUES (2)`,
      );
      const embed = pairs.map((_, at) => [`e${at}`, { many: 'c', match: { [`k${at}`]: `k${at}` }, value: 'v' }]);
      await shop.run({ p: { table: 'p', columns: ['id'], embed: Object.fromEntries(embed) } });

      for (const [at, pair] of pairs.entries()) {
        const touched = await shop.change(`INSERT INTO c (id, v, k${at}) VALUES (${at}, ${at}, ${pair[3]})`);
        expect(touched, pair.join(' ')).toEqual({ p: ['1'] });
      }
      await shop.change("INSERT INTO c (id, v, k3) VALUES (100, 100, 'X')");
      const expected = pairs.map((_, at) => [`e${at}`, [at]]);
      expect((await shop.documents('p'))[1]).toEqual({ id: 1, ...Object.fromEntries(expected) });
    });

    test('embedded rows that are larger than the sort buffer keep their order', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE p (id INT PRIMARY KEY); CREATE TABLE c (id INT PRIMARY KEY, p INT, j JSON);
         INSERT INTO p VALUES (1); INSERT INTO c VALUES (1, 1, JSON_ARRAY(REPEAT('x', 5000000))), (2, 1, '[""]')`,
      );
      await shop.run({ p: { table: 'p', embed: { c: { many: 'c', match: { p: 'id' }, order: 'id desc' } } } });
      expect((await shop.documents('p'))[1]!.c.map(({ j }: Row) => j[0].length)).toEqual([0, 5_000_000]);
    });

    test('a match that cannot be inferred is refused, and check asks for a missing index', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE city (id INT PRIMARY KEY);
         CREATE TABLE trip (id INT PRIMARY KEY, a INT, b INT, FOREIGN KEY (a) REFERENCES city (id), FOREIGN KEY (b) REFERENCES city (id));
         CREATE TABLE note (id INT PRIMARY KEY, trip INT)`,
      );
      expect(await shop.refusalOf({ table: 'trip', embed: { city: { one: 'city' } } })).toMatch(
        /^2 foreign keys link .*\nChoose one with match: \{ id: a \} or \{ id: b \} at .*embed\.city/,
      );
      expect(await shop.refusalOf({ table: 'trip', embed: { notes: { many: 'note' } } })).toMatch(
        /^No foreign key links/,
      );

      shop.define({ trips: { table: 'trip', embed: { notes: { many: 'note', match: { trip: 'id' } } } } });
      const { code, stdout } = await shop.follower.files.check();
      expect(stdout).toContain(`CREATE INDEX \`note_trip\` ON \`${shop.database}\`.\`note\` (\`trip\`);`);
      expect(code).toBe(0);
    });
  });

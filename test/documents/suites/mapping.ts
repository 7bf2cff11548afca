import { describe, expect, test } from 'vitest';
import { sharedSink } from '../../servers/index.js';
import { ask } from '../../helpers/search.js';
import { Workshop, type Suite } from './workshop.js';

const prices = `CREATE TABLE t (id INT PRIMARY KEY, price DECIMAL(5, 2), note VARCHAR(20), stock INT);
  INSERT INTO t VALUES (1, 9.00, '2024-01-01', 4)`;
const idsOf = (hits: { _id: string }[]) => hits.map(({ _id }) => _id);

export const mapping: Suite = (source) =>
  describe('mappings', () => {
    test('a field that a transform adds gets a type that holds later values, and the log says so', async () => {
      const shop = await Workshop.open(source(), prices);
      const transform = shop.writeFile(
        'added.mjs',
        `export default ({ id, price, note }) => ({
          min_price: price, label: note, at: new Date(0), big: 2n ** 53n + BigInt(id), given: price,
          offers: [{ none: null }, { price }], ...(id > 1 && { 'late.price': price - 0.99 }) });`,
      );
      const mappings = { properties: { given: { type: 'float' }, offers: { type: 'nested' } } };
      await shop.run({ t: { table: 't', transform, mappings } });
      await shop.change("INSERT INTO t VALUES (2, 9.99, 'no date', 1)");

      const expectTypes = async () => {
        expect(idsOf(await shop.hits('t', { range: { min_price: { gt: 9.5 } } }))).toEqual(['2']);
        expect(idsOf(await shop.hits('t', { term: { big: '9007199254740993' } }))).toEqual(['1']);
        expect(await shop.properties('t')).toMatchObject({
          label: { type: 'text' },
          at: { type: 'date' },
          given: { type: 'float' },
          offers: { type: 'nested', properties: { price: { type: 'double' } } },
          late: { properties: { price: { type: 'double' } } },
        });
      };
      await expectTypes();
      expect(shop.follower.logged(/adds the field/).map(({ field, type }) => `${field} ${type}`)).toEqual([
        'min_price double',
        'label text',
        'at date',
        'big long',
        'offers.price double',
        'late.price double',
      ]);

      await ask(sharedSink(), 'DELETE', `/${shop.indexName('t')}-000001`);
      await shop.follower.sync();
      await expectTypes();
    });

    test("the user's own rules for new fields hold, and a field that cannot be mapped makes a dead letter", async () => {
      const shop = await Workshop.open(source(), prices);
      const transform = shop.writeFile(
        'ruled.mjs',
        'export default ({ id, note }) => ({ a_code: note, n: 9, loose: { n: 9 }, ...(id > 1 && { _id: 1, other: 9 }) });',
      );
      const codes = { match: '*_code', match_mapping_type: 'string', mapping: { type: 'keyword' } };
      const mappings = { dynamic_templates: [{ codes }], properties: { loose: { type: 'object', dynamic: false } } };
      await shop.run({ ruled: { table: 't', transform, mappings } });
      const { a_code, n, loose } = await shop.properties('ruled');
      expect([a_code, n, loose]).toEqual([
        { type: 'keyword' },
        { type: 'double' },
        { type: 'object', dynamic: 'false' },
      ]);

      await shop.sql("INSERT INTO t VALUES (2, 1, '', 1)");
      expect(await shop.follower.sync()).toEqual({ deadLetters: 1 });
      expect(await shop.properties('ruled')).not.toHaveProperty('other');
    });

    test('a fraction that a transform puts into a whole-number field is a dead letter, until the file maps it', async () => {
      const shop = await Workshop.open(source(), prices);
      const transform = shop.writeFile('halved.mjs', 'export default (row) => ({ ...row, stock: row.stock / 2 });');
      await shop.run({ t: { table: 't', transform } });
      await shop.sql('UPDATE t SET stock = 5');
      expect(await shop.follower.sync()).toEqual({ deadLetters: 1 });
      expect(shop.follower.logged(/stock gets a fraction.*the type double/)).not.toEqual([]);

      await shop.run({ t: { table: 't', transform, mappings: { properties: { stock: { type: 'double' } } } } });
      expect(idsOf(await shop.hits('t', { range: { stock: { gt: 2.4 } } }))).toEqual(['1']);
    });

    test('indexes that fall back from a type which the sink lacks all start, and go on fitting', async () => {
      const shop = await Workshop.open(
        source(),
        'CREATE TABLE t (id BIGINT UNSIGNED PRIMARY KEY); INSERT INTO t VALUES (18446744073709551615)',
      );
      const indexes = { a: { table: 't' }, b: { table: 't' }, c: { table: 't' } };
      await shop.run(indexes);
      await shop.run(indexes);
      for (const name of Object.keys(indexes)) {
        expect(idsOf(await shop.hits(name, { term: { id: '18446744073709551615' } }))).toEqual([
          '18446744073709551615',
        ]);
      }
      expect(shop.follower.logged(/does not fit/)).toEqual([]);
      expect(await shop.follower.files.check()).toMatchObject({ code: 0 });
    });

    test('a binary column that is converted to text can be searched, from the load and from the stream', async () => {
      const values = "('Été_à_Paris', 'pad', 'low tide'), (X'41FF42', NULL, '')";
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE t (id INT AUTO_INCREMENT PRIMARY KEY, title VARBINARY(255), code BINARY(8), body BLOB);
         INSERT INTO t (title, code, body) VALUES ${values}`,
      );
      await shop.run({ t: { table: 't', exclude: 'id', convert: { title: 'text', code: 'text', body: 'text' } } });
      await shop.change(
        `INSERT INTO t (id, title, code, body) VALUES ${values.replace('(', '(8, ').replace('(X', '(9, X')}`,
      );
      const rows = [
        { title: 'Été_à_Paris', code: 'pad', body: 'low tide' },
        { title: 'A\ufffdB', code: null, body: '' },
      ];
      expect(Object.values(await shop.documents('t'))).toEqual([...rows, ...rows]);
      const query = { bool: { filter: [{ match: { body: 'tide' } }, { term: { 'title.keyword': 'Été_à_Paris' } }] } };
      expect(idsOf(await shop.hits('t', query))).toEqual(['1', '8']);
    });

    test('a one for which several rows match is reported, unless an order chooses among them', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE p (id INT PRIMARY KEY); CREATE TABLE c (id INT PRIMARY KEY, p INT, KEY (p));
         INSERT INTO p VALUES (1); INSERT INTO c VALUES (5, 1)`,
      );
      const one = { one: 'c', match: { p: 'id' }, value: 'id' };
      await shop.run({ p: { table: 'p', embed: { any: one, last: { ...one, order: 'id desc' } } } });
      expect(shop.follower.logged(/several rows/)).toEqual([]);
      await shop.change('INSERT INTO c VALUES (6, 1)');
      await shop.change('INSERT INTO c VALUES (7, 1)');
      expect(await shop.documents('p')).toEqual({ 1: { id: 1, any: 5, last: 7 } });
      expect(shop.follower.logged(/several rows/)).toMatchObject([
        { level: 40, msg: expect.stringContaining('for any') },
      ]);
    });
  });

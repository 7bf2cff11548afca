import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { sharedSink } from '../../servers/index.js';
import { ask } from '../../helpers/search.js';
import { Workshop, type Row, type Suite } from './workshop.js';

export const shapes: Suite = (source) =>
  describe('shapes', () => {
    test('one table feeds indexes with their own filter, columns, ids, mappings and settings', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE user (id INT PRIMARY KEY, email VARCHAR(20) NOT NULL UNIQUE, name VARCHAR(20), seen INT, gone DATE);
         INSERT INTO user VALUES (1, 'a@x', 'Ann', 0, NULL), (2, 'b@x', 'Bo', 0, '2020-01-01')`,
      );
      await shop.run({
        live: { table: 'user', id: 'email', columns: ['NAME'], where: 'gone IS NULL -- soft deletes' },
        all: {
          table: 'user',
          exclude: ['seen', 'gone'],
          rename: { name: 'who.name' },
          mappings: { properties: { email: { type: 'keyword' } } },
          settings: { number_of_shards: 2 },
        },
      });
      expect(await shop.documents('live')).toEqual({ 'a@x': { name: 'Ann' } });
      expect((await shop.documents('all'))[2]).toEqual({ id: 2, email: 'b@x', 'who.name': 'Bo' });
      const { email, who } = await shop.properties('all');
      expect([email, who.properties.name.type]).toEqual([{ type: 'keyword' }, 'text']);
      const settings = await ask<Row>(sharedSink(), 'GET', `/${shop.indexName('all')}/_settings`);
      expect(Object.values(settings)[0].settings.index.number_of_shards).toBe('2');

      expect(await shop.change('UPDATE user SET seen = 1')).toEqual({});
      expect(await shop.change('UPDATE user SET gone = NULL')).toEqual({ live: ['b@x'] });
      await shop.change("UPDATE user SET email = 'A@X' WHERE id = 1");
      expect(await shop.documents('live')).toEqual({ 'A@X': { name: 'Ann' }, 'b@x': { name: 'Bo' } });
      // A zero date and NULL look the same in a document, and not to the filter.
      await shop.change("SET sql_mode = ''; UPDATE user SET gone = '0000-00-00' WHERE id = 1");
      expect(await shop.documents('live')).toEqual({ 'b@x': { name: 'Bo' } });
      // This event lacks the column of the id.
      await shop.change("SET binlog_row_image = MINIMAL; UPDATE user SET gone = '2021-01-01' WHERE id = 2");
      expect(await shop.documents('live')).toEqual({});
      expect(shop.resyncs).toEqual([]);
    });

    test('a document follows its routing value, to another shard or the same', async () => {
      const shop = await Workshop.open(source(), 'CREATE TABLE t (id INT PRIMARY KEY, r VARCHAR(9))');
      const routed = { table: 't', routing: 'r', settings: { number_of_shards: 3 } };
      await shop.sql('INSERT INTO t VALUES ?', [Array.from({ length: 30 }, (_, id) => [id, `r${id}`])]);
      await shop.run({ plain: routed, queried: { ...routed, where: 'id >= 0' } });

      const expectRouted = async () => {
        const expected = (await shop.sql('SELECT * FROM t')).map(({ id, r }) => `${id} ${r || undefined} ${r}`).sort();
        for (const index of ['plain', 'queried']) {
          const found = (await shop.hits(index)).map(({ _id, _routing, _source }) => `${_id} ${_routing} ${_source.r}`);
          expect(found.sort(), index).toEqual(expected);
        }
      };
      await shop.change("UPDATE t SET r = CONCAT('s', id)");
      await expectRouted();
      await shop.behind(
        "UPDATE t SET r = 'x'; UPDATE t SET r = ELT(id % 4, CONCAT('s', id), 'y', ''); DELETE FROM t WHERE id > 25",
      );
      await expectRouted();
    });

    test('conversions give the same by load, by stream and in an embed', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE t (id INT PRIMARY KEY, flag TINYINT, list TEXT, epoch INT, json TEXT, local DATETIME(3));
         INSERT INTO t VALUES (1, 2, 'a, b,', 86400, '{"a":\\n[1]}', '2024-07-01 12:00:00.250'), (2, 0, NULL, NULL, '{', NULL)`,
      );
      const convert = {
        flag: 'boolean',
        list: { split: ',' },
        epoch: { epoch: 'seconds' },
        json: 'json',
        local: { zone: 'Europe/Berlin' },
      };
      const shape = { exclude: ['id'], convert };
      await shop.run({
        plain: { table: 't', ...shape },
        joined: { table: 't', columns: ['id'], embed: { own: { one: 't', match: { id: 'id' }, ...shape } } },
      });
      await shop.change('INSERT INTO t SELECT id + 2, flag, list, epoch, json, local FROM t');

      const full = {
        flag: true,
        list: ['a', 'b'],
        epoch: '1970-01-02T00:00:00Z',
        json: { a: [1] },
        local: '2024-07-01T10:00:00.250Z',
      };
      const empty = { flag: false, list: null, epoch: null, json: '{', local: null };
      expect(await shop.documents('plain')).toEqual({ 1: full, 2: empty, 3: full, 4: empty });
      expect(await shop.documents('joined')).toMatchObject({ 1: { own: full }, 4: { own: empty } });
      expect(await shop.properties('plain')).toMatchObject({ flag: { type: 'boolean' }, epoch: { type: 'date' } });
      expect(await shop.refusalOf({ table: 't', convert: { list: 'boolean' } })).toMatch(
        /list .* is text, which that conversion/,
      );
    });

    test('columns that are left out are in no byte of the state folder', async () => {
      const shop = await Workshop.open(
        source(),
        `CREATE TABLE t (id INT PRIMARY KEY, shown TEXT, hidden TEXT); INSERT INTO t VALUES (1, 'public-1', 'secret-1')`,
      );
      const hiding = { exclude: ['hidden'] };
      await shop.run({
        plain: { table: 't', ...hiding },
        queried: {
          table: 't',
          columns: ['shown'],
          where: "hidden <> ''",
          embed: { own: { many: 't', match: { id: 'id' }, order: 'hidden', ...hiding } },
        },
      });
      await shop.change(
        `INSERT INTO t VALUES (2, 'public-2', 'secret-2'); UPDATE t SET shown = 'public-3', hidden = 'secret-3';
         DELETE FROM t WHERE id = 1`,
      );
      await shop.follower.stop();

      const files = readdirSync(join(shop.follower.files.dir, '.rowtide'), { recursive: true, withFileTypes: true });
      const bytes = Buffer.concat(
        files.filter((file) => file.isFile()).map((file) => readFileSync(join(file.parentPath, file.name))),
      );
      // Finding the other column shows that the search would find this one.
      expect([bytes.includes('public-2'), bytes.includes('secret-')]).toEqual([true, false]);
    });

    test('hostile names and values stay names and values', async () => {
      const values = ["'); DROP TABLE x; -- ", '\\', '\\\' OR "1', '?', '"},{"a":\n1', '\0', '🙂 $& :'];
      const shop = await Workshop.open(
        source(),
        "CREATE TABLE `p``; --` (`k ``'` VARCHAR(30) COLLATE utf8mb4_bin PRIMARY KEY, `__proto__` INT);" +
          'CREATE TABLE `c.\'"` (`select` INT PRIMARY KEY, `constructor` VARCHAR(30) COLLATE utf8mb4_bin, `__proto__` INT, `a"\\` INT)',
      );
      const rows = { many: '`c.\'"`', match: { constructor: "k `'" }, order: 'select desc', where: '`select` >= 0' };
      await shop.run({ p: { table: 'p`; --', embed: { 'x"': rows } } });
      for (const [at, value] of values.entries()) {
        await shop.sql('INSERT INTO `p``; --` VALUES (?, 1)', [value]);
        await shop.follower.sync();
        // The driver would take the quotes of this name for the start of a string.
        const insert = `INSERT INTO \`c.'"\` VALUES (${at}, _utf8mb4 X'${Buffer.from(value).toString('hex')}', 2, 3)`;
        expect(await shop.change(insert)).toEqual({ p: [value] });
      }

      const documents = await shop.documents('p');
      for (const [at, value] of values.entries()) {
        const text = JSON.stringify(value);
        expect(JSON.stringify(documents[value])).toBe(
          `{"k \`'":${text},"__proto__":1,"x\\"":[{"select":${at},"constructor":${text},"__proto__":2,"a\\"\\\\":3}]}`,
        );
      }
    });
  });

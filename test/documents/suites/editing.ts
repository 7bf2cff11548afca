import { expect, test } from 'vitest';
import { Workshop, type Suite } from './workshop.js';

export const editing: Suite = (source) => {
  test('an edit of the file takes effect at the next start, and touches only its own index', async () => {
    const shop = await Workshop.open(
      source(),
      `CREATE TABLE p (id INT PRIMARY KEY, code VARCHAR(9) NOT NULL UNIQUE);
       CREATE TABLE c (id INT PRIMARY KEY, p INT, FOREIGN KEY (p) REFERENCES p (id));
       INSERT INTO p VALUES (1, 'a'), (2, 'b'); INSERT INTO c VALUES (5, 1)`,
    );
    const steady = { table: 'p' };
    await shop.run({ steady });
    const versions = await shop.versions('steady');

    await shop.run({ steady, edited: steady });
    expect(await shop.documents('edited')).toEqual({ 1: { id: 1, code: 'a' }, 2: { id: 2, code: 'b' } });

    const joined = {
      table: 'p',
      id: 'code',
      columns: ['id'],
      where: 'id < 2',
      embed: { c: { many: 'c', value: 'id' } },
    };
    await shop.run({ steady, edited: joined });
    await shop.change('INSERT INTO c VALUES (6, 1)');
    expect(await shop.documents('edited')).toEqual({ a: { id: 1, c: [5, 6] } });

    for (const n of [1, 2]) {
      const transform = shop.writeFile('edited.mjs', `export default (document) => ({ id: document.id + ${n} });`);
      await shop.run({ steady, edited: { ...joined, transform } });
      expect(await shop.documents('edited')).toEqual({ a: { id: 1 + n } });
    }

    await shop.run({ steady, edited: { ...joined, mappings: { properties: { id: { type: 'keyword' } } } } });
    expect(await shop.properties('edited')).toMatchObject({ id: { type: 'keyword' } });
    expect(await shop.versions('steady')).toEqual(versions);
  });

  test('a table that becomes a list of one gets its new ids, and keeps no document under the old', async () => {
    const shop = await Workshop.open(source(), 'CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)');
    await shop.run({ t: { table: 't' } });
    await shop.run({ t: { table: ['t'] } });
    expect(await shop.documents('t')).toEqual({ [`${shop.database}:t:1`]: { id: 1 } });
  });

  test('an edit of what a transform imports takes effect at the next start, and in a reindex', async () => {
    const schema = 'CREATE TABLE t (id INT PRIMARY KEY); INSERT INTO t VALUES (1)';
    const shop = await Workshop.open(source(), schema, { isKillable: true });
    const writeParts = (n: number) => {
      shop.writeFile('deep.mjs', `export const a = ${n};`);
      shop.writeFile('deep.cjs', `exports.b = ${n};`);
    };
    shop.writeFile('middle.mjs', "export * from './deep.mjs';");
    shop.writeFile('middle.cjs', "module.exports = require('./deep.cjs');");
    const imports = "import { a } from './middle.mjs'; import other from './middle.cjs';";
    const transform = shop.writeFile('top.mjs', `${imports} export default () => ({ a, b: other.b });`);
    for (const n of [1, 2]) {
      writeParts(n);
      await shop.run({ t: { table: 't', transform } });
      expect(await shop.documents('t')).toEqual({ 1: { a: n, b: n } });
    }

    writeParts(3);
    await shop.follower.ask('reindex', { index: shop.indexName('t') });
    expect(await shop.documents('t')).toEqual({ 1: { a: 3, b: 3 } });
  });
};

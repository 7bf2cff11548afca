// What an index leaves out stays out, whatever DDL does to the column's name.
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { command, statusOf, synced } from '../helpers/workshop-steps.js';
import { sharedSource } from '../servers/index.js';

const staff = `
  CREATE TABLE team (id INT PRIMARY KEY); INSERT INTO team VALUES (1);
  CREATE TABLE staff (id INT PRIMARY KEY, team_id INT, note VARCHAR(20), salary VARCHAR(20));
  INSERT INTO staff VALUES (1, 1, 'open', 'hidden-1')`;
const exclude = ['salary'];
const indexes = {
  plain: { table: 'staff', exclude },
  star: { sql: 'SELECT s.* FROM staff s JOIN team t ON t.id = s.team_id', exclude },
  team: { table: 'team', embed: { staff: { many: 'staff', match: { team_id: 'id' }, exclude } } },
};
const unlogged = (sql: string) => `SET sql_log_bin = 0; ${sql}; SET sql_log_bin = 1`;
const swapped = (columns: string) => `
  CREATE TABLE _staff_gho (id INT PRIMARY KEY, team_id INT, ${columns}); INSERT INTO _staff_gho SELECT * FROM staff;
  RENAME TABLE staff TO _staff_del, _staff_gho TO staff`;
const exchange = 'ALTER TABLE staff CHANGE salary note VARCHAR(20), CHANGE note salary VARCHAR(20)';
const renewal = 'ALTER TABLE staff CHANGE salary pay VARCHAR(20), ADD salary VARCHAR(20)';

async function expectNoLeak(shop: Workshop, names = Object.keys(indexes)) {
  for (const name of names) {
    const documents = await shop.documents(name);
    expect(Object.keys(documents), name).toContain('1');
    expect(JSON.stringify(documents), name).not.toContain('hidden');
  }
}

async function loseState(shop: Workshop) {
  await shop.follower.stop();
  rmSync(join(shop.follower.files.dir, '.rowtide'), { recursive: true });
}

async function open(schema = staff, definitions: Record<string, object> = indexes) {
  const shop = await Workshop.open(sharedSource(), schema);
  await shop.run(definitions);
  return shop;
}

describe('an excluded column', () => {
  test.each([
    ['is renamed', 'change', 'pay', 'ALTER TABLE staff RENAME COLUMN salary TO pay'],
    [
      'is renamed twice while stopped',
      'behind',
      'wage',
      'ALTER TABLE staff CHANGE salary pay TEXT FIRST; ALTER TABLE staff CHANGE pay wage TEXT',
    ],
    ['is renamed in a copy', 'change', 'pay', swapped('note VARCHAR(20), pay TEXT')],
    ['changes names with another', 'change', 'note', exchange],
    ['changes names with another, unlogged', 'change', 'note', unlogged(exchange)],
    ['takes the name of a dropped one', 'behind', 'note', 'ALTER TABLE staff DROP note, RENAME COLUMN salary TO note'],
    ['leaves its name to a new one', 'change', 'pay', `${renewal} AFTER note`],
    ['leaves its name to a new one, unlogged', 'behind', 'pay', unlogged(renewal)],
  ] as const)('stays out when it %s', async (_, when, name, ddl) => {
    const shop = await open();
    await shop[when](
      `${ddl}; UPDATE staff SET team_id = 1, ${name} = 'hidden-2'; UPDATE team SET id = 2; UPDATE team SET id = 1`,
    );
    await expectNoLeak(shop);
    const { leftOut } = await statusOf(shop, 'plain');
    expect(leftOut).toMatchObject([{ column: name, fix: expect.stringContaining(`include: [${name}]`) }]);
    expect(shop.follower.logged(new RegExp(`Column ${name} of .* is left out`))).not.toEqual([]);
  });

  test('stays out of every command, and comes in once the file names it', async () => {
    const shop = await open();
    await shop.change(renewal);
    await shop.follower.stop();
    for (const [name, ...rest] of [
      ['preview'],
      ['check'],
      ['verify', '--repair'],
      ['reindex', shop.indexName('plain')],
    ]) {
      const { code, stdout, stderr } = await command(shop, name!, ...rest);
      expect(code, stdout + stderr).toBe(0);
      expect(stdout + stderr).toContain('include: [pay]');
      expect(stdout + stderr).not.toContain('hidden');
    }
    await expectNoLeak(shop);

    await shop.change('ALTER TABLE staff DROP salary');
    await shop.run({ plain: { ...indexes.plain, include: ['pay'] } });
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1, team_id: 1, note: 'open', pay: 'hidden-1' } });
  });

  test('stays out, or holds its index, when the state is lost too', async () => {
    const shop = await open();
    await loseState(shop);
    await shop.change(renewal);
    await expectNoLeak(shop);

    await loseState(shop);
    await shop.sql('ALTER TABLE staff DROP salary');
    await expect(synced(shop)).rejects.toThrow(/is held: .* has no column salary/);
    await expectNoLeak(shop);
  });

  test('stays out under the name of a mapped field, when the state is lost', async () => {
    const shop = await open();
    await shop.change(exchange);
    await loseState(shop);
    await synced(shop);
    await expectNoLeak(shop);
  });

  test('is no id unless the file names it, or it is a surrogate key', async () => {
    const shop = await open(
      `${staff}; CREATE TABLE guest (email VARCHAR(20) NOT NULL UNIQUE, name TEXT);
       CREATE TABLE seat (nr INT AUTO_INCREMENT, teamId INT, name TEXT, PRIMARY KEY (nr, teamId));
       INSERT INTO seat VALUES (1, 2, 'a')`,
      { plain: { table: 'staff', exclude: ['id', 'salary'] }, seats: { table: 'seat', exclude: ['nr', 'teamId'] } },
    );
    expect(await shop.documents('seats')).toEqual({ '1:2': { name: 'a' } });
    await shop.sql('ALTER TABLE staff DROP PRIMARY KEY, ADD PRIMARY KEY (id, salary)');
    await expect(synced(shop)).rejects.toThrow(/is held: Column salary .* is excluded/);
    await expectNoLeak(shop, ['plain']);
    await shop.follower.stop();
    expect(await shop.refusalOf({ table: 'guest', exclude: ['email'] })).toContain('id: [email]');
  });

  test.each(['change', 'behind'] as const)('stays out of a generated column that comes later (%s)', async (when) => {
    const shop = await open(`${staff}; ALTER TABLE staff ADD size INT AS (LENGTH(salary)), ADD memo TEXT AS (note)`);
    await shop[when](`
      ALTER TABLE staff ADD copy TEXT AS (salary) VIRTUAL, ADD kept TEXT AS (salary) STORED, ADD next INT AS (team_id + 1);
      UPDATE staff SET salary = 'hidden-2';
      ALTER TABLE staff ADD again TEXT AS (kept), MODIFY memo TEXT AS (salary), MODIFY size BIGINT AS (LENGTH(salary))`);
    await expectNoLeak(shop);
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1, team_id: 1, note: 'open', size: 8, next: 2 } });
  });

  test('stays out of a view, and of merged tables', async () => {
    const shop = await open(
      `${staff}; GRANT SHOW VIEW ON $db.* TO rowtide; CREATE VIEW paid AS SELECT id, CONCAT(salary, '!') AS yearly FROM staff;
       CREATE TABLE shard_1 LIKE staff; INSERT INTO shard_1 SELECT * FROM staff;
       CREATE TABLE shard_0 (id INT PRIMARY KEY, team_id INT, note VARCHAR(20), pay VARCHAR(20));
       INSERT INTO shard_0 VALUES (2, 1, '', 'hidden-2')`,
      { view: { table: 'paid', exclude: ['yearly'] }, merged: { table: 'shard_*', id: ['id'], exclude } },
    );
    await shop.change(`
      CREATE OR REPLACE VIEW paid AS SELECT id, CONCAT(salary, '!') AS annual FROM staff;
      ALTER TABLE shard_1 CHANGE salary wage VARCHAR(20), ADD salary VARCHAR(20);
      CREATE TABLE shard_2 LIKE shard_1; INSERT INTO shard_2 VALUES (3, 1, '', 'hidden-3', 'hidden-4')`);
    await expectNoLeak(shop, ['view', 'merged']);
    expect(Object.keys(await shop.documents('merged'))).toHaveLength(3);
  });

  test('can be dropped at no cost, and keeps no new column out', async () => {
    const shop = await open(staff, { plain: indexes.plain });
    expect(await shop.change('ALTER TABLE staff DROP salary')).toEqual({});
    expect(shop.resyncs).toEqual([]);
    await shop.behind("ALTER TABLE staff ADD colour VARCHAR(20) DEFAULT 'red'");
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1, team_id: 1, note: 'open', colour: 'red' } });
  });
});

describe('a column that looks like a secret', () => {
  const users = `CREATE TABLE user (id INT PRIMARY KEY, api_key VARCHAR(20)); INSERT INTO user VALUES (1, 'hidden')`;

  test('is left out unless the file names it, also when it is added or renamed', async () => {
    const named = {
      include: { table: 'user', include: ['api_key'] },
      columns: { table: 'user', columns: ['id', 'api_key'] },
      sql: { sql: 'SELECT * FROM (SELECT id, api_key FROM user) u' },
      convert: { table: 'user', convert: { api_key: { split: ',' } } },
    };
    const unnamed = { plain: { table: 'user' }, star: { sql: 'SELECT * FROM user' } };
    const shop = await open(users, { ...named, ...unnamed });
    await shop.change("ALTER TABLE user ADD api_token VARCHAR(20) DEFAULT 'hidden'");
    for (const name of Object.keys(named))
      expect(Object.keys((await shop.documents(name))[1]!), name).toEqual(['id', 'api_key']);

    await shop.run(unnamed);
    await shop.change('ALTER TABLE user RENAME COLUMN api_key TO badge');
    for (const name of Object.keys(unnamed)) expect(await shop.documents(name), name).toEqual({ 1: { id: 1 } });
  });

  const reading = (table: string) => ({
    plain: { table },
    star: { sql: `SELECT * FROM ${table}` },
    team: { table: 'team', embed: { users: { many: table, match: { id: 'id' } } } },
  });
  const renaming = 'ALTER TABLE user RENAME COLUMN api_key TO badge';

  test('stays out under a new name when the state is lost, also after a reindex', async () => {
    const shop = await open(`${staff}; ${users}`, reading('user'));
    await loseState(shop);
    await shop.change(`${renaming}; ALTER TABLE team ADD colour VARCHAR(20) DEFAULT 'red'`);
    await expectNoLeak(shop);
    expect(await shop.documents('team')).toEqual({ 1: { id: 1, colour: 'red', users: [{ id: 1 }] } });

    expect(await command(shop, 'reindex', shop.indexName('plain'))).toMatchObject({ code: 0 });
    await loseState(shop);
    await shop.change("ALTER TABLE user ADD city VARCHAR(20) DEFAULT 'Rome'");
    await expectNoLeak(shop);
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1, city: 'Rome' } });
  });

  test('stays out under a new name when its table is renamed', async () => {
    const shop = await open(`${staff}; ${users}`, reading('user'));
    await shop.change(renaming);
    await shop.sql('RENAME TABLE user TO member');
    await shop.run(reading('member'));
    await expectNoLeak(shop);

    await shop.sql('RENAME TABLE member TO person; ALTER TABLE person RENAME COLUMN badge TO tag');
    await shop.run(reading('person'));
    await expectNoLeak(shop);
  });

  test.each(['reload', 'reindex'])('stays out when a %s follows its renamed table', async (name) => {
    const shop = await open(users, { plain: { table: 'user' } });
    await shop.change(renaming);
    await shop.sql('RENAME TABLE user TO member');
    shop.define({ plain: { table: 'member' } });
    const { code, stderr } = await command(shop, name, ...(name === 'reindex' ? [shop.indexName('plain')] : []));
    expect(code, stderr).toBe(0);
    await synced(shop);
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1 } });
  });

  test('casts no doubt on another table that takes over its index', async () => {
    const shop = await open(`${staff}; ${users}; ALTER TABLE user ADD city TEXT`, { plain: { table: 'user' } });
    await shop.run({ plain: indexes.plain });
    expect(await shop.documents('plain')).toEqual({ 1: { id: 1, team_id: 1, note: 'open' } });
  });

  test('is named beside an excluded column, where a column may be either', async () => {
    const shop = await open(`${staff}; ALTER TABLE staff ADD api_key TEXT`, { plain: indexes.plain });
    await loseState(shop);
    await shop.change('ALTER TABLE staff RENAME COLUMN api_key TO badge');
    const { leftOut } = await statusOf(shop, 'plain');
    expect(leftOut).toMatchObject([
      { problem: expect.stringMatching(/excluded column salary.* api_key, which looks/) },
    ]);
  });

  test('stays out of generated columns', async () => {
    const shop = await open(`${users}; ALTER TABLE user ADD copy TEXT AS (api_key), ADD sum BIGINT AS (CRC32(copy))`, {
      plain: { table: 'user' },
      star: { sql: 'SELECT * FROM user' },
      named: { table: 'user', include: ['copy'] },
    });
    await shop.change('ALTER TABLE user ADD kept TEXT AS (api_key) STORED');
    for (const name of ['plain', 'star']) expect(await shop.documents(name), name).toEqual({ 1: { id: 1 } });
    expect(await shop.documents('named')).toMatchObject({ 1: { copy: 'hidden' } });
  });

  test('is no id unless the file names it', async () => {
    const shop = await Workshop.open(
      sharedSource(),
      "CREATE TABLE coin (token CHAR(3) PRIMARY KEY); INSERT INTO coin VALUES ('ETH')",
    );
    expect(await shop.refusalOf({ table: 'coin' })).toMatch(/would be in the id[^]*include: \[token\]/);
    expect(await shop.refusalOf({ table: 'coin', exclude: ['token'] })).toContain('id: [token]');
    await shop.run({ coins: { table: 'coin', include: ['token'] } });
    expect(await shop.documents('coins')).toEqual({ ETH: { token: 'ETH' } });
  });
});

import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Connection } from 'mysql2/promise';
import { describe, expect, it } from 'vitest';
import { parse } from 'yaml';
import { syncAccount } from '../../scripts/servers/source-handle.js';
import { schemaFaults } from '../config/published-schema.js';
import { sharedSink, sharedSource } from '../servers/index.js';
import { createDatabase } from '../helpers/database.js';
import { startGate } from '../helpers/gate.js';
import { differences } from '../helpers/oracle.js';
import { writePipeline } from '../helpers/rowtide.js';
import { ask, readIndex } from '../helpers/search.js';
import { lacksSharedData, loadSakila } from '../helpers/shared-data.js';

const source = sharedSource();
const sink = sharedSink();
const { password } = syncAccount;

const newUser = () => writePipeline('', { env: { MYSQL_PASSWORD: password } });
const flagsFor = (database: string) => ['--source', source.url(database), '--sink', sink.url];
const withSuggestions = (file: string) => file.replace(/^ {4}# /gm, '    ');
/** Other tests use the names of Sakila's tables for their indexes. */
const withPrefix = (file: string) => file.replace(/^ {2}(\w+):$/gm, '  setup_$1:');

function compare(connection: Connection, database: string, table: string, index = table) {
  return differences({ connection, database, table, index, sinkUrl: sink.url });
}

async function documents(index: string) {
  type Found = { hits: { hits: { _id: string; _source: object }[] } };
  const { hits } = await ask<Found>(sink, 'GET', `/${encodeURIComponent(index)}/_search`);
  return Object.fromEntries(hits.hits.map((hit) => [hit._id, hit._source]));
}

describe('init', () => {
  it.skipIf(lacksSharedData('sakila'))('writes a file for Sakila that runs, with embeds that pass check', async () => {
    await loadSakila(source, 'sakila_init');
    const pipeline = newUser();
    const { stdout, stderr } = await pipeline.start('init', ...flagsFor('sakila_init')).succeeded();
    expect(stdout + stderr).not.toContain(password);
    expect(stderr).toContain('Column password of staff looks like a secret');
    expect(schemaFaults(stdout)).toEqual([]);
    const { indexes } = parse(withSuggestions(stdout));
    expect([indexes.staff.exclude, indexes.rental.embed.staff.exclude]).toEqual([['password'], ['password']]);
    expect(Object.keys(indexes)).toHaveLength(16);
    expect(indexes.film.embed).toMatchObject({
      original_language: { one: 'language', match: { language_id: 'original_language_id' } },
      actor: { many: 'actor', through: 'film_actor' },
      inventory: { many: 'inventory' },
    });

    pipeline.rewrite(withPrefix(withSuggestions(stdout)));
    expect(await pipeline.check()).toMatchObject({ code: 0, stdout: expect.stringContaining('Ready to run.') });
    pipeline.rewrite(withPrefix(stdout));
    await pipeline.sync();
    const connection = await source.connect();
    for (const table of Object.keys(indexes))
      expect(
        await differences({
          ...indexes[table],
          connection,
          database: 'sakila_init',
          index: `setup_${table}`,
          sinkUrl: sink.url,
        }),
      ).toEqual([]);
    await connection.end();
  });

  it('guesses the joins of a schema without foreign keys, tries them on its rows, and leaves secrets out', async () => {
    const connection = await createDatabase(source, 'guessed');
    await connection.query(`
      CREATE TABLE gs_brands (id INT PRIMARY KEY, name VARBINARY(20), logo BLOB, motto VARBINARY(20));
      CREATE TABLE gs_users (ID BIGINT PRIMARY KEY, login TEXT, user_pass TEXT);
      CREATE TABLE gs_category (category_id INT PRIMARY KEY, parent_id INT);
      CREATE TABLE gs_category_description (category_id INT, lang CHAR(2), name TEXT, PRIMARY KEY (category_id, lang));
      CREATE TABLE gs_order (id INT PRIMARY KEY);
      CREATE TABLE gs_vendor (id INT PRIMARY KEY);
      CREATE TABLE gs_product (product_id INT PRIMARY KEY, brand_id INT, post_author BIGINT, vendor_id INT,
        sort_order INT, category_id VARCHAR(9), KEY (post_author), KEY (sort_order));
      CREATE TABLE gs_product_description (product_id INT, lang CHAR(2), name TEXT, PRIMARY KEY (product_id, lang));
      CREATE TABLE gs_product_to_category (product_id INT, category_id INT, PRIMARY KEY (product_id, category_id));
      CREATE TABLE gs_productmeta (meta_id INT PRIMARY KEY, product_id INT);
      CREATE TABLE gs_product_view (id INT PRIMARY KEY, product_id INT);
      CREATE TABLE gs_note (id INT PRIMARY KEY, owner_type VARCHAR(9), owner_id BIGINT);
      CREATE TABLE gs_session (session_id VARCHAR(32) PRIMARY KEY);
      INSERT INTO gs_brands VALUES (1, 'Tërn', X'89504E47', NULL); INSERT INTO gs_users VALUES (1, 'ann', 'hunter2');
      INSERT INTO gs_category VALUES (1, 0); INSERT INTO gs_category_description VALUES (1, 'en', 'Hats');
      INSERT INTO gs_order VALUES (1); INSERT INTO gs_vendor VALUES (1); INSERT INTO gs_note VALUES (1, 'product', 1);
      INSERT INTO gs_product VALUES (1, 1, 1, 77, 1, '1'), (2, 0, 1, 78, 1, '1');
      INSERT INTO gs_product_description VALUES (1, 'en', 'Cap'); INSERT INTO gs_product_to_category VALUES (1, 1);
      INSERT INTO gs_product_view SELECT seq, 1 FROM seq_1_to_200`);
    const pipeline = newUser();
    const { stdout, stderr } = await pipeline.start('init', ...flagsFor('guessed')).succeeded();
    expect(stderr).toContain('Column user_pass of gs_users looks like a secret, and is left out.');
    expect(stdout).toMatch(/ brand: \{ one: gs_brands, .* # guess: 1 of 1 sampled values match\n/);
    expect(stdout).toMatch(/ productmeta: .* # guess: no values yet to check it on\n/);
    expect(schemaFaults(stdout)).toEqual([]);
    const names = ['brands', 'category', 'note', 'order', 'product', 'product_view', 'users', 'vendor'];
    expect(Object.keys(parse(stdout).indexes)).toEqual(names.map((name) => `gs_${name}`));

    pipeline.rewrite(stdout);
    await pipeline.sync();
    const description = [{ category_id: 1, lang: 'en', name: 'Hats' }];
    expect((await documents('gs_product'))[1]).toEqual({
      ...{ product_id: 1, brand_id: 1, post_author: 1, vendor_id: 77, sort_order: 1, category_id: '1' },
      brand: { id: 1, name: 'Tërn', logo: 'iVBORw==', motto: null },
      author: { ID: 1, login: 'ann' },
      product_description: [{ product_id: 1, lang: 'en', name: 'Cap' }],
      category: [{ category_id: 1, parent_id: 0, description }],
      productmeta: [],
    });

    const everything = withSuggestions(stdout).replace(/^ {2}# /gm, '  ');
    const { gs_product: product, gs_note: note, gs_brands: brands, gs_session: session } = parse(everything).indexes;
    expect(Object.keys(product.embed)).toEqual(expect.not.arrayContaining(['vendor', 'order']));
    expect(product.embed.product_view).toEqual({ many: 'gs_product_view', match: { product_id: 'product_id' } });
    expect([note, brands.convert, session.exclude]).toEqual([
      { table: 'gs_note' },
      { name: 'text', motto: 'text' },
      ['session_id'],
    ]);
    pipeline.rewrite(withPrefix(everything.replace(/^ {2}gs_(\w+: \{)/gm, '  setup_$1')));
    expect(await pipeline.check()).toMatchObject({ code: 0 });

    const flat = parse((await pipeline.start('init', ...flagsFor('guessed'), '--no-embed').succeeded()).stdout);
    expect([Object.keys(flat.indexes).length, flat.indexes.gs_product]).toEqual([12, { table: 'gs_product' }]);
  });

  it('copes with odd names, and says which tables it leaves out', async () => {
    const database = 'odd db.#1';
    const connection = await source.connect();
    const quoted = (name: string) => `\`${name.replaceAll('`', '``')}\``;
    const names = [
      'Odd',
      'odd',
      '_odd: #x',
      'odd.dot',
      'odd`tick',
      '007',
      'null',
      'odd${X}',
      'odd*star',
      'öDD 表',
      'odd\nline',
      'odd-rowtide',
    ];
    await connection.query(`
      CREATE DATABASE ${quoted(database)}; USE ${quoted(database)};
      CREATE TABLE \`odd, parent\` (_id INT PRIMARY KEY, a INT, \`a.b\` INT, \`c.\` INT, boss INT, FOREIGN KEY (boss) REFERENCES \`odd, parent\` (_id));
      INSERT INTO \`odd, parent\` VALUES (1, 2, 3, 4, NULL);
      CREATE TABLE odd_link (a INT, b INT, PRIMARY KEY (a, b),
        FOREIGN KEY (a) REFERENCES \`odd, parent\` (_id), FOREIGN KEY (b) REFERENCES \`odd, parent\` (_id));
      CREATE TABLE odd_keyless (a INT);
      CREATE VIEW odd_view AS SELECT 1 AS a`);
    for (const [at, name] of names.entries()) {
      await connection.query(`
        CREATE TABLE ${quoted(name)} (n INT PRIMARY KEY, p INT, CONSTRAINT k${at} FOREIGN KEY (p) REFERENCES \`odd, parent\` (_id));
        INSERT INTO ${quoted(name)} VALUES (${at}, 1)`);
    }
    await connection.end();

    const pipeline = newUser();
    const { stdout, stderr } = await pipeline.start('init', ...flagsFor(database)).succeeded();
    expect(stderr).toBe(
      'Table odd_keyless is left out: it has no primary key, and no unique key without nullable columns.\n',
    );
    pipeline.rewrite(withSuggestions(stdout));
    expect(await pipeline.check()).toMatchObject({ code: 0, stdout: expect.stringContaining('Ready to run.') });

    pipeline.rewrite(stdout);
    await pipeline.sync();
    const indexes = [
      'odd_2',
      'odd',
      'odd_x',
      'odd.dot',
      'odd`tick',
      '007',
      'null',
      'odd${x}',
      'odd_star',
      'ödd_表',
      'odd_line',
      'odd_rowtide',
    ];
    for (const [at, index] of indexes.entries()) expect(await documents(index)).toEqual({ [at]: { n: at, p: 1 } });
    expect(await documents('odd_parent')).toEqual({ 1: { id: 1, a: 2, a_b: 3, c: 4, boss: null } });
  });

  it('refuses a table that it was asked for and cannot sync', async () => {
    const connection = await createDatabase(source, 'asked');
    await connection.query('CREATE TABLE orders (id INT PRIMARY KEY); CREATE TABLE log (a INT)');
    const init = (table: string) => newUser().start('init', ...flagsFor('asked'), '--tables', table).exited;
    const [unknown, keyless] = await Promise.all([init('ordres'), init('log')]);
    expect(unknown).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('Did you mean orders?') });
    expect(keyless).toMatchObject({ code: 1, stdout: '', stderr: expect.stringContaining('no primary key') });
  });
});

describe('run without a file', () => {
  it('syncs the chosen tables, goes on from its state folder, and prints no password', async () => {
    const connection = await createDatabase(source, 'bare');
    await connection.query(`
      CREATE TABLE bare_a (id INT PRIMARY KEY, name TEXT); INSERT INTO bare_a VALUES (1, 'one'), (2, 'two');
      CREATE TABLE bare_b1 LIKE bare_a; INSERT INTO bare_b1 VALUES (3, 'three');
      CREATE TABLE bare_other LIKE bare_a`);
    const user = newUser();
    const rest = ['--sink', sink.url, '--tables', 'bare_a,bare_b*', '--until-synced', '--log-level', 'debug'];
    const first = user.start('run', '--source', source.url('bare'), ...rest);
    await first.succeeded();
    expect(first.logged('Loading')).toHaveLength(2);

    await connection.query("DELETE FROM bare_a WHERE id = 1; UPDATE bare_b1 SET name = 'drei'");
    const second = user.start('run', '--source', source.url('bare').replace(`:${password}`, ''), ...rest);
    await second.succeeded();
    expect(second.logged(/Loading|again|resync/i)).toEqual([]);
    for (const table of ['bare_a', 'bare_b1']) expect(await compare(connection, 'bare', table)).toEqual([]);
    expect(await readIndex(sink, 'bare_other')).toBeUndefined();
    expect(readdirSync(join(user.dir, '.rowtide'))).toEqual([expect.stringMatching(/^bare-/)]);
    expect(first.stdout + first.stderr + second.stdout + second.stderr).not.toContain(password);
  });

  it('leaves out the columns that look like secrets, and names those that hold text as bytes', async () => {
    const connection = await createDatabase(source, 'warned');
    await connection.query(`
      CREATE TABLE warned_users (id INT PRIMARY KEY, user_pass TEXT, user_activation_key TEXT, name VARBINARY(9));
      CREATE TABLE warned_api (id INT PRIMARY KEY, \`key\` TEXT); INSERT INTO warned_users VALUES (1, '', '', 'Ann')`);
    const run = newUser().start('run', ...flagsFor('warned'), '--until-synced');
    await run.succeeded();
    expect(run.logs.flatMap(({ level, msg }) => (level === 'warn' ? msg.replace(/[,.] .*/, '') : []))).toEqual([
      'Table warned_users holds text in binary columns (name)',
      'Column key of warned.warned_api is left out',
      'Column user_pass of warned.warned_users is left out',
      'Column user_activation_key of warned.warned_users is left out',
    ]);
    expect((await ask<{ _source: object }>(sink, 'GET', '/warned_users/_doc/1'))._source).toEqual({
      id: 1,
      name: 'QW5u',
    });
  });

  it('waits for a source that is away, until a signal or its time limit', async () => {
    const flags = ['--source', (await startGate()).before(source.url('bare')), '--sink', sink.url];
    const waiting = newUser().start('run', ...flags);
    const limited = newUser().start('run', ...flags, '--until-synced', '--timeout', '0.2');
    await waiting.waitForLog('Waiting for the source');
    expect((await waiting.stop()).code).toBe(0);
    expect(await limited.exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('had not answered after 0.2 s'),
    });
  });
});

it('imports a river.toml, and takes over its index', async () => {
  const connection = await createDatabase(source, 'river');
  await connection.query(`
    CREATE TABLE part_01 (
      shop INT, n INT, title TEXT, tags VARCHAR(99), sizes SET('s', 'm'), made INT, live BIT(1), seen DATETIME, cost INT,
      PRIMARY KEY (shop, n));
    CREATE TABLE part_02 LIKE part_01; CREATE TABLE part_old LIKE part_01;
    INSERT INTO part_01 VALUES (1, 1, 'Cap', 'red,wool', 's,m', 86400, 1, '2024-02-29 10:00:00', 5);
    INSERT INTO part_02 VALUES (2, 1, 'Hat', NULL, 'm', NULL, 0, NULL, 7);
    INSERT INTO part_old VALUES (9, 9, 'Gone', NULL, NULL, NULL, 0, NULL, 0);
    CREATE TABLE river_Notes (id INT PRIMARY KEY); INSERT INTO river_Notes VALUES (1);
    CREATE TABLE river_log (a INT)`);
  // As go-mysql-elasticsearch leaves it: a plain index, a dynamic mapping, internal versions, and some drift.
  const old = {
    shop: 1,
    n: 1,
    name: 'Old cap',
    labels: ['red'],
    sizes: ['s'],
    live: 1,
    made: '1970-01-02T01:00:00+01:00',
  };
  for (const id of ['1:1', '1:1', '7:7']) await ask(sink, 'PUT', `/parts/_doc/${id}`, old);

  const pipeline = newUser();
  const river = `
    my_addr = "${source.host}:${source.port}"
    my_user = "${syncAccount.user}"
    my_pass = "${password}"
    es_addr = "${new URL(sink.url).host}"
    server_id = 1001
    [[source]]
    schema = "river"
    tables = ["part_[0-9]{2}", "river_.*"]
    [[rule]]
    schema = "river"
    table = "part_[0-9]{2}"
    index = "parts"
    type = "part"
    filter = ["shop", "n", "title", "tags", "sizes", "made", "live", "seen", "dropped"]
    [rule.field]
    title = "name"
    tags = "labels,list"
    sizes = ",list"
    made = ",date"
    seen = ",date"`;
  writeFileSync(join(pipeline.dir, 'river.toml'), river);
  const { stdout, stderr } = await pipeline.start('import', 'river.toml').succeeded();
  expect(stdout + stderr).not.toContain(password);
  expect(stderr).toContain('became a list of the tables that it matches now');
  expect(stderr).toContain('Table river.river_log is left out');
  expect(stderr).toMatch(/A DATETIME .* \(parts.seen\)/);
  expect(stderr).not.toContain('A SET');

  pipeline.rewrite(stdout);
  expect(await pipeline.check()).toMatchObject({ code: 1, stdout: expect.stringContaining('adopt: true') });
  pipeline.rewrite(withSuggestions(stdout));
  await pipeline.sync();
  expect(await documents('parts')).toEqual({
    '1:1': {
      shop: 1,
      n: 1,
      name: 'Cap',
      labels: ['red', 'wool'],
      sizes: ['s', 'm'],
      made: '1970-01-02T00:00:00Z',
      live: 1,
      seen: '2024-02-29T10:00:00',
    },
    '2:1': { shop: 2, n: 1, name: 'Hat', labels: null, sizes: ['m'], made: null, live: 0, seen: null },
  });
  expect(await documents('river_notes')).toEqual({ 1: { id: 1 } });
});

it('imports a pipeline of Logstash, and takes over its index with the same ids and types', async () => {
  const connection = await createDatabase(source, 'stash');
  await connection.query(`
    CREATE TABLE post (ID INT PRIMARY KEY, Title TEXT, live TINYINT(1), extra JSON, editedAt DATETIME);
    CREATE TABLE tag (post INT, name VARCHAR(9), KEY (post));
    INSERT INTO post VALUES (1, 'Tides', 1, '{"a": 1}', '2024-02-29 10:00:00'); INSERT INTO tag VALUES (1, 'sea'), (1, 'moon')`);
  const old = {
    id: 1,
    title: 'Old',
    live: true,
    extra: '{}',
    editedat: '2024-02-29T02:00:00.000Z',
    tags: ['sea'],
    '@version': '1',
  };
  for (const id of ['p1', 'p7']) await ask(sink, 'PUT', `/stashed/_doc/${id}`, old);

  const pipeline = newUser();
  const conf = `
    input { jdbc {
      jdbc_connection_string => "jdbc:mysql://${source.host}:${source.port}/stash"
      jdbc_user => "${syncAccount.user}" jdbc_password => "${password}" jdbc_default_timezone => "Asia/Shanghai"
      statement => "SELECT p.*, GROUP_CONCAT(t.name) AS tags FROM post p LEFT JOIN tag t ON t.post = p.ID
                    WHERE editedAt > :sql_last_value AND editedAt < NOW() GROUP BY p.ID ORDER BY editedAt"
    } }
    filter { mutate { split => { "tags" => "," } } }
    output { elasticsearch { hosts => "${sink.url}" index => "stashed" document_id => "p%{id}" } }`;
  writeFileSync(join(pipeline.dir, 'posts.conf'), conf);
  const { stdout, stderr } = await pipeline.start('import', 'posts.conf', '--adopt').succeeded();
  expect(stdout + stderr).not.toContain(password);
  pipeline.rewrite(stdout);
  await pipeline.sync();
  expect(await documents('stashed')).toEqual({
    p1: {
      id: 1,
      title: 'Tides',
      live: true,
      extra: '{"a": 1}',
      editedat: '2024-02-29T02:00:00Z',
      tags: ['moon', 'sea'],
    },
  });
});

import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask } from '../../helpers/search.js';
import { dumpIndexes, type Fixture, type PipelineFixture } from '../fixture.js';
import { assertHolds, entriesOf, openStudio } from './studio.js';

const filtered = { table: 'brand', where: "name <> 'hidden'" };
const file = {
  source: { chunkRows: 5, timeoutSeconds: 600 },
  broker: { diskBudgetMb: 16 },
  admin: { listen: 'off' },
  indexes: {
    pin_notes: { table: 'note', mappings: { properties: { amount: { type: 'integer' } } } },
    pin_products: { table: 'product', embed: { brand: { one: 'brand', columns: ['name'] } } },
    pin_brands1: filtered,
    pin_brands2: filtered,
    pin_brands3: filtered,
    pin_items: { table: 'item' },
    pin_archive: { table: 'archive' },
    pin_tags: { table: 'tag' },
    pin_films: { table: 'film' },
    pin_altered: { table: 'altered' },
    pin_shaped: { table: ['east', 'west'], routing: 'n', transform: './shape.mjs' },
    pin_large: { table: 'large', mappings: { properties: { body: { type: 'text', index: false } } } },
  },
};
const modules = {
  'shape.mjs': "import { half } from './half.mjs';\nexport default (row) => ({ ...row, half: half(row.n) });\n",
  'half.mjs': 'export const half = (n) => n / 2;\n',
};

/** Kills the release while it owes work of every kind. */
export async function recordStateFolder(checkout: string, fixture: Fixture) {
  const studio = await openStudio(checkout, 'pin', { file, modules });
  const { sessions, sink, start, until } = studio;
  const dir = join(studio.dir, '.rowtide/pipeline');
  const blockFromBirth = (index: string) =>
    ask(sink, 'PUT', `/_index_template/${index}`, {
      index_patterns: [index],
      template: { settings: { 'index.blocks.write': true } },
    });
  const block = (index: string) => ask(sink, 'PUT', `/${index}/_settings`, { 'index.blocks.write': true });

  await sessions.run(`
    CREATE TABLE note (id INT PRIMARY KEY, body TEXT, amount BIGINT);
    INSERT INTO note VALUES (1, 'ebb', 1), (2, 'flood', 2), (3, 'too much', 3000000000);
    CREATE TABLE brand (id INT PRIMARY KEY, name VARCHAR(20));
    INSERT INTO brand VALUES (1, 'Tern'), (2, 'Gull');
    CREATE TABLE product (id INT PRIMARY KEY, brand_id INT, FOREIGN KEY (brand_id) REFERENCES brand (id));
    INSERT INTO product VALUES (1, 1), (2, 1), (3, 2);
    CREATE TABLE orders (id INT PRIMARY KEY);
    INSERT INTO orders VALUES (1), (2), (3);
    CREATE TABLE item (id INT PRIMARY KEY, order_id INT, FOREIGN KEY (order_id) REFERENCES orders (id) ON DELETE CASCADE);
    INSERT INTO item VALUES (1, 1), (2, 1), (3, 2), (5, 3);
    CREATE TABLE archive (id INT PRIMARY KEY); INSERT INTO archive SELECT seq FROM seq_1_to_40;
    CREATE TABLE tag (id INT PRIMARY KEY); INSERT INTO tag VALUES (100), (101);
    CREATE TABLE film (id INT PRIMARY KEY); INSERT INTO film SELECT seq FROM seq_1_to_40;
    CREATE TABLE altered (id INT PRIMARY KEY); INSERT INTO altered VALUES (1);
    CREATE TABLE east (id INT PRIMARY KEY, n INT); INSERT INTO east VALUES (1, 4);
    CREATE TABLE west LIKE east; INSERT INTO west VALUES (1, 6);
    CREATE TABLE large (id INT PRIMARY KEY, body MEDIUMTEXT)`);
  const failure = await studio.failOnce();
  fixture.writeJson('failed-run.json', { file: readFileSync(join(dir, 'last-run.json'), 'utf8'), lastError: failure });
  rmSync(dir, { recursive: true });

  await blockFromBirth('pin_archive-000001');
  await blockFromBirth('pin_films-000002');
  const running = start('run');
  await until('pin_archive', ({ progress }) => progress?.rows === 20);
  await until('pin_notes', ({ deadLetters }) => deadLetters === 1);
  await until(undefined, ({ indexes }) => indexes.filter(({ state }) => state !== 'following').length === 1);

  const lateWrite = await studio.loseWrite('pin_notes');

  start('reindex', 'pin_films');
  await until('pin_films', ({ isReindex, progress }) => isReindex && progress?.rows === 20);

  await start('broker groups create reader', '--ordered', '--force', '--topic', 'rows|pin_notes').succeeded();
  for (const index of ['pin_notes', 'pin_items', 'pin_tags', 'pin_large']) await block(index);
  await sessions.run(`
    UPDATE note SET body = 'neap' WHERE id = 1; DELETE FROM note WHERE id = 2; INSERT INTO note VALUES (4, 'été', 4);
    INSERT INTO item VALUES (4, 2); DELETE FROM orders WHERE id = 1;
    CREATE TABLE new_tag LIKE tag; INSERT INTO new_tag SELECT seq FROM seq_1_to_40;
    RENAME TABLE tag TO old_tag, new_tag TO tag`);
  await sessions.run("USE pin; XA START 'x'; INSERT INTO note VALUES (5, 'late', 5); XA END 'x'; XA PREPARE 'x'", 'xa');
  await until('pin_items', ({ backlog }) => backlog === 3);
  await until('pin_tags', ({ progress }) => progress?.rows === 20);

  // The rereads of four indexes wait for the lock on all four connections, so the altered table stays unread too.
  await sessions.run("USE pin; LOCK TABLES brand WRITE; UPDATE brand SET name = 'hidden' WHERE id = 1", 'lock');
  await until('pin_products', ({ rereads }) => rereads > 0);
  await sleep(1_000);
  await sessions.run('ALTER TABLE altered ADD n INT DEFAULT 7; INSERT INTO altered VALUES (2, 8)');

  await sessions.run("INSERT INTO large SELECT seq, REPEAT('-', 500000) FROM seq_1_to_40");
  await until(undefined, ({ waitingFor }) => waitingFor.some(({ subject }) => subject.includes('disk budget')));
  await running.kill();
  await sessions.run('DELETE FROM orders WHERE id = 3');

  fixture.saveFolder('state-folder', dir);
  assertHolds(await entriesOf(checkout, dir), {
    "capture's state in format 2": /^capture\/checkpoint .*"format":2/,
    'a prepared transaction': /^capture\/xa\//,
    'a snapshot with a cursor': /^capture\/feed\/pin_archive .*"cursor"/,
    'a filled key record': /^~capture\/record\/.*item.*"isFilled":true/,
    "a key record's rows": /^~k\/\w+\/r\//,
    "a key record's buckets": /^~k\/\w+\/0\//,
    'owed rereads': /^owed\//,
    'a reindex': /^index\/pin_films .*"next"/,
    'a dead letter': /^dead-letter\/pin_notes\//,
    'a late write with its delete': /^late-write\/pin_notes\/.*"deletedAt"/,
  });
  const blocks = readdirSync(join(dir, 'spool')).map((name) =>
    readFileSync(join(dir, 'spool', name)).toString('latin1', 8, 200),
  );
  assertHolds(blocks, {
    'a prepared transaction in blocks of format 4': /^4\[.*pin_notes/,
    'a large transaction in blocks of format 4': /^4\[.*pin_large/,
  });
  const pinned: PipelineFixture = {
    file,
    modules,
    history: sessions.history,
    indexes: await dumpIndexes(sink),
    hasKeyRecords: true,
    lateWrite,
    lastError: (await studio.status()).lastError,
  };
  assertHolds([JSON.stringify(pinned.lastError)], { 'the note of the kill': /was killed/ });
  fixture.writeJson('state-folder.json', pinned);
  await studio.close();
}

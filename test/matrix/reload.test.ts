// A running pipeline takes up an edited file, all of it or none of it.
import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { ask } from '../helpers/search.js';
import { arrives, command, expectRows, physicalIndexes, statusOf, synced } from '../helpers/workshop-steps.js';
import { sharedSink, sharedSource } from '../servers/index.js';

const plain = { table: 't' };
const narrow = { table: 't', exclude: ['note'] };
const nothing = { added: [], removed: [], changed: [], actions: [] };

function openShop() {
  return Workshop.open(
    sharedSource(),
    `CREATE TABLE t (id INT PRIMARY KEY, v INT, note TEXT); INSERT INTO t VALUES (1, 0, 'a'), (2, 0, 'b');
     CREATE TABLE u LIKE t; INSERT INTO u SELECT * FROM t`,
  );
}

function reload(shop: Workshop) {
  return shop.follower.ask('reload', undefined);
}

async function runningIndexes(shop: Workshop) {
  const { indexes } = await shop.follower.ask('status', undefined);
  return indexes.map(({ name }) => name.replace(shop.indexName(''), '')).sort();
}

test('adds, removes and changes indexes, and leaves the others alone', async () => {
  const shop = await openShop();
  await shop.run({ kept: plain, edited: plain, gone: plain });
  const [versions, documents] = [await shop.versions('kept'), await shop.documents('gone')];
  expect(await reload(shop)).toEqual(nothing);

  shop.define({ fresh: { table: 'u' }, edited: narrow, kept: plain });
  expect(await reload(shop)).toEqual({
    added: [shop.indexName('fresh')],
    removed: [shop.indexName('gone')],
    changed: [shop.indexName('edited')],
    actions: [{ index: shop.indexName('edited'), action: 'resync', changes: [], summary: 'resynced' }],
  });
  await synced(shop);
  expect(await runningIndexes(shop)).toEqual(['edited', 'fresh', 'kept']);
  expect((await shop.follower.ask('status', undefined)).fileDifferences).toEqual([]);
  expect(await shop.versions('kept')).toEqual(versions);
  expect(await physicalIndexes(shop, 'edited')).toEqual([`${shop.indexName('edited')}-000001`]);

  await shop.change('UPDATE t SET v = 1 WHERE id = 1; UPDATE u SET v = 2 WHERE id = 1');
  await expectRows(shop, 'kept', 'SELECT * FROM t');
  await expectRows(shop, 'edited', 'SELECT id, v FROM t');
  await expectRows(shop, 'fresh', 'SELECT * FROM u');
  expect(await shop.documents('gone')).toEqual(documents);
  expect(shop.follower.logged(/needs a resync/).map(({ index }) => index)).not.toContain(shop.indexName('kept'));
  expect(shop.follower.logged(/Following the binlog/)).toHaveLength(1);

  const { resyncs } = shop;
  expect(await shop.behind('DO 0'), 'what a restart rewrites').toEqual({});
  expect(shop.resyncs).toEqual(resyncs);
});

test('an index that is removed and added again catches up with what it missed', async () => {
  const shop = await openShop();
  await shop.run({ kept: plain, back: { table: 'u' } });
  shop.define({ kept: plain });
  await reload(shop);
  await shop.change('DELETE FROM u WHERE id = 1; UPDATE u SET v = 1');

  shop.define({ kept: plain, back: { table: 'u' } });
  expect(await reload(shop)).toEqual({ ...nothing, added: [shop.indexName('back')] });
  await synced(shop);
  await expectRows(shop, 'back', 'SELECT * FROM u');
});

test('a held index resumes when its definition is mended', async () => {
  const shop = await openShop();
  await shop.run({ t: { table: 't', computed: { twice: 'v * 2' } } });
  await shop.sql('ALTER TABLE t RENAME COLUMN v TO w; UPDATE t SET w = 2');
  await expect(synced(shop)).rejects.toThrow();
  expect((await statusOf(shop, 't')).state).toBe('held');

  shop.define({ t: { table: 't', computed: { twice: 'w * 2' } } });
  expect(await reload(shop)).toMatchObject({ changed: [shop.indexName('t')], actions: [{ action: 'resync' }] });
  await synced(shop);
  await expectRows(shop, 't', 'SELECT *, w * 2 AS twice FROM t');
});

/** Each wrong file also changes, adds and removes an index in ways that would do. */
const good = { edited: narrow, fresh: plain };
const wrongFiles: [string, RegExp, (shop: Workshop) => unknown][] = [
  [
    'bad YAML',
    /pipeline\.yml/,
    (shop) => {
      shop.define(good);
      appendFileSync(shop.follower.files.file, 'verify: [\n');
    },
  ],
  ['an unknown table', /absent/, (shop) => shop.define({ ...good, wrong: { table: 'absent' } })],
  ['an unknown column', /absent/, (shop) => shop.define({ ...good, gone: { table: 't', columns: ['absent'] } })],
  [
    'a refused mapping',
    /keywrod/,
    (shop) => shop.define({ ...good, wrong: { table: 't', mappings: { properties: { note: { type: 'keywrod' } } } } }),
  ],
  [
    "someone else's index",
    /adopt/,
    async (shop) => {
      await ask(sharedSink(), 'PUT', `/${shop.indexName('taken')}/_doc/1?refresh`, { from: 'another tool' });
      shop.define({ ...good, taken: plain });
    },
  ],
  [
    'a change outside the indexes',
    /source/,
    (shop) => {
      shop.sections = { source: { chunkRows: 7 } };
      shop.define(good);
    },
  ],
];

test.each(wrongFiles)('a file with %s is refused, and changes nothing', async (what, problem, write) => {
  const shop = await openShop();
  await shop.run({ edited: plain, gone: plain });
  await write(shop);
  // As for every command, 2 says that the fault is in the file itself.
  const code = /YAML|outside/.test(what) ? 2 : 1;
  expect(await command(shop, 'reload')).toMatchObject({ code, stderr: expect.stringMatching(problem) });
  await expect(reload(shop)).rejects.toThrow();

  await shop.sql('UPDATE t SET v = 1 WHERE id = 1');
  await synced(shop);
  expect(await runningIndexes(shop)).toEqual(['edited', 'gone']);
  for (const index of ['edited', 'gone']) await expectRows(shop, index, 'SELECT * FROM t');
  for (const index of ['fresh', 'wrong']) expect(await physicalIndexes(shop, index)).toEqual([]);
  expect(shop.resyncs).toEqual([]);
});

test('the command names what it took up, and exits 1 on a stopped pipeline', async () => {
  const shop = await openShop();
  await shop.run({ kept: plain });
  shop.define({ kept: plain, fresh: plain });
  expect(await command(shop, 'reload')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(shop.indexName('fresh')),
  });
  await arrives(shop, 'fresh', 1, { v: 0 });

  await shop.follower.stop();
  shop.define({ kept: plain, later: plain });
  expect(await command(shop, 'reload')).toMatchObject({ code: 1, stderr: expect.stringMatching(/not running/) });
  expect(await physicalIndexes(shop, 'later')).toEqual([]);
});

test('SIGHUP reloads, and the process outlives a wrong file', async () => {
  const shop = await openShop();
  shop.define({ kept: plain });
  const rowtide = shop.follower.files.run();
  await arrives(shop, 'kept', 1, { v: 0 });

  shop.define({ kept: plain, fresh: { table: 'absent' } });
  rowtide.signal('SIGHUP');
  expect(JSON.stringify(await rowtide.waitForLog(/^The file was not reloaded/))).toContain('absent');

  shop.define({ kept: plain, fresh: { table: 'u' } });
  rowtide.signal('SIGHUP');
  await rowtide.waitForLog(/^Reloaded/);
  await shop.sql('UPDATE t SET v = 1; UPDATE u SET v = 2');
  await arrives(shop, 'kept', 1, { v: 1 });
  await arrives(shop, 'fresh', 1, { v: 2 });
  expect(await rowtide.stop()).toMatchObject({ code: 0 });
});

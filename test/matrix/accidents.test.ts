// What Rowtide is shown by accident: another server, a second pipeline, a lost grant, a slip in the file.
import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { createDatabase } from '../helpers/database.js';
import { Follower } from '../helpers/follower.js';
import { eventually, scratchFolder } from '../helpers/rowtide.js';
import { builtCommand } from '../helpers/rowtide-process.js';
import { ask, readIndex, send } from '../helpers/search.js';
import { keepDoing, openShop, type ShopOptions } from '../helpers/shop.js';
import { SourceProxy } from '../helpers/source-proxy.js';
import { Terminal } from '../helpers/terminal.js';
import { sharedSource, startSink, startSource, type Sink, type Source } from '../servers/index.js';

const quickAudit = { verify: { everySeconds: 1, maxRowsPerSecond: 20_000, maxCpuPercent: 100 } };
let other: Source;
beforeAll(async () => void (other = await startSource()));
afterAll(() => other.destroy());

/** A synced shop whose source is behind an address that can lead elsewhere. */
async function openSynced(options: ShopOptions = {}) {
  const source = sharedSource();
  const proxy = await SourceProxy.start(source);
  onTestFinished(() => proxy.close());
  const shop = await openShop({ rows: 100, ...options });
  const contents = (keys?: object, url = proxy.through(source.url(shop.name))) => shop.contents(keys, url);
  shop.follower.files.rewrite(contents());
  await shop.follower.sync();
  const status = async (at = 0) => (await shop.follower.ask('status', undefined)).indexes[at]!;
  return {
    ...shop,
    proxy,
    contents,
    status,
    decision: () => eventually(async () => (await status()).decision ?? expect.unreachable(), { intervalMs: 50 }),
    hidden: (sql: string) => shop.sql(`SET sql_log_bin = 0; ${sql}; SET sql_log_bin = 1`),
    count: async () => (await readIndex(shop.sink, shop.name))!.length,
    /** The documents with their versions, and the mapping with its metadata. */
    state: () =>
      Promise.all([
        ask(shop.sink, 'POST', `/${shop.name}/_refresh`).then(() =>
          ask(shop.sink, 'POST', `/${shop.name}/_search?size=5000&version=true&sort=id&filter_path=hits.hits`),
        ),
        ask(shop.sink, 'GET', `/${shop.name}/_mapping`),
      ]),
    /** The same table on the other server. */
    async copy(rows: number, name = "CONCAT('item ', seq)") {
      const connection = await createDatabase(other, shop.name);
      await connection.query(`CREATE TABLE item (id INT PRIMARY KEY, name VARCHAR(40), stock BIGINT);
                              INSERT INTO item SELECT seq, ${name}, 0 FROM seq_1_to_${rows}`);
      return connection;
    },
  };
}

async function expectCopyToPass(shop: Awaited<ReturnType<typeof openSynced>>) {
  await sleep(1_000);
  const copy = await shop.copy(100);
  shop.proxy.pointAt(other);
  await copy.query('DELETE FROM item WHERE id = 1');
  await shop.follower.sync();
  expect(await shop.count()).toBe(99);
}

describe('another server at the same address', () => {
  test('a staging run fails check, writes nothing and exits 1, and production goes on', async () => {
    const shop = await openSynced({ rows: 2_000 });
    await shop.follower.stop();
    const before = await shop.state();
    await shop.copy(2, "'staging'");
    shop.proxy.pointAt(other);

    const { files } = new Follower(shop.contents());
    const harm = 'delete 1,998 and overwrite 2 of its 2,000 documents, such as ';
    expect(await files.check()).toMatchObject({ code: 1, stdout: expect.stringContaining(harm) });
    for (const command of [
      ['run', '--until-synced'],
      ['verify', '--repair'],
      ['reindex', shop.name, '--drop-old'],
    ]) {
      const [name, ...flags] = command;
      const outcome = await files.start(name!, files.file, ...flags).exited;
      expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining(harm) });
    }
    expect((await files.start('status', files.file).exited).stdout).toContain(harm);
    expect(await shop.state()).toEqual(before);

    shop.proxy.pointAt(sharedSource());
    await shop.sql('UPDATE item SET stock = 1 WHERE id = 1');
    await shop.follower.sync();
    expect(await shop.differences()).toEqual([]);
  });

  test('under a running pipeline, nothing is written, live changes included, until the address is mended', async () => {
    const shop = await openSynced();
    const before = await shop.state();
    const staging = await shop.copy(100, "'staging'");
    shop.proxy.pointAt(other);
    expect(await shop.decision()).toMatchObject({ cause: 'server', deleted: 0, overwritten: 100, documents: 100 });
    await staging.query("INSERT INTO item VALUES (500, 'staging', 0); DELETE FROM item WHERE id = 1; TRUNCATE item");
    await expect(shop.follower.sync()).rejects.toThrow(/rowtide accept/);
    await shop.follower.stop();
    await expect(shop.follower.sync()).rejects.toThrow(/rowtide accept/);
    expect(await shop.state()).toEqual(before);

    await shop.sql('UPDATE item SET stock = 1 WHERE id = 1');
    shop.proxy.pointAt(sharedSource());
    await shop.follower.sync();
    expect(await shop.differences()).toEqual([]);
    expect((await shop.status()).decision).toBeUndefined();
  });

  test('an index that is too small to tell, or the same there, goes by what the others find', async () => {
    const shop = await openSynced();
    const file = shop.contents();
    const [tiny, same] = [`${shop.name}-tiny`, `${shop.name}-same`];
    const further = { [tiny]: { table: 'item', where: 'id <= 2' }, [same]: { table: 'item', columns: ['id'] } };
    shop.follower.files.rewrite({ ...file, indexes: { ...further, ...file.indexes } });
    await shop.follower.ask('reload', undefined);
    await shop.follower.sync();
    const documents = () => Promise.all([tiny, same].map((index) => readIndex(shop.sink, index)));
    const before = await documents();
    const staging = await shop.copy(100, "'staging'");
    shop.proxy.pointAt(other);
    await expect(shop.follower.sync()).rejects.toThrow(`and ${shop.name} shows that it is no copy`);
    await staging.query("INSERT INTO item VALUES (500, 'staging', 0)");
    await expect(shop.follower.sync()).rejects.toThrow(new RegExp(`${same} is held`));
    expect(await documents()).toEqual(before);

    await shop.follower.ask('accept', { index: shop.name });
    await shop.follower.sync();
    expect(await documents()).toMatchObject([[{ fields: { name: 'staging' } }, {}], { length: 101 }]);
  });

  test('a repair does not go by a server that only new connections reach', async () => {
    const shop = await openSynced();
    const before = await shop.state();
    await shop.copy(50);
    shop.proxy.pointAt(other, { keepsConnections: true });
    // It fails if the pipeline has had to open a connection, and has noticed.
    await shop.command('verify', '--repair');
    expect(await shop.state()).toEqual(before);
  });

  test("a staging pipeline that has run before is stopped at production's sink", async () => {
    const shop = await openSynced();
    await shop.follower.stop();
    const before = await shop.state();
    const stagingSink = await startSink();
    onTestFinished(() => stagingSink.destroy());
    await shop.copy(100, "'staging'");
    shop.proxy.pointAt(other);
    const staging = new Follower({ ...shop.contents(), sink: { url: stagingSink.url } });
    await staging.sync();
    await staging.stop();
    staging.files.rewrite(shop.contents());
    await expect(staging.sync()).rejects.toThrow(/overwrite 100 of its 100/);
    expect(await shop.state()).toEqual(before);
  });

  test('a true copy is weighed although the backlog has filled the disk budget', async () => {
    const mappings = { properties: { body: { type: 'keyword', index: false, doc_values: false } } };
    const shop = await openSynced({ rows: 3, index: { mappings }, pipeline: { broker: { diskBudgetMb: 16 } } });
    const copy = await shop.copy(3);
    for (const sql of [shop.sql, (text: string) => copy.query(text)]) await sql('ALTER TABLE item ADD body MEDIUMTEXT');
    await shop.follower.sync();
    await ask(shop.sink, 'PUT', `/${shop.name}/_settings`, { 'index.blocks.write': true });
    const body = `CONCAT(${Array(300).fill('TO_BASE64(RANDOM_BYTES(750))').join()})`;
    await shop.sql(`BEGIN; ${`UPDATE item SET body = ${body};`.repeat(20)} COMMIT`);
    const waits = async () => (await shop.follower.ask('status', undefined)).waitingFor.map(({ subject }) => subject);
    await eventually(async () => expect(await waits()).toContain('room in the disk budget'));

    shop.proxy.pointAt(other);
    await expect(shop.follower.sync(500)).rejects.toThrow(/Not everything was searchable/);
    await eventually(() => expect(shop.follower.logged(/no binlog position/)).not.toEqual([]));
    await ask(shop.sink, 'PUT', `/${shop.name}/_settings`, { 'index.blocks.write': false });
    await shop.follower.sync(30_000);
    expect(await shop.differences({}, copy)).toEqual([]);
  });

  test("that server's layout leaves no doubt on a column, once the address is mended", async () => {
    const shop = await openSynced({ index: { exclude: ['stock'] } });
    const staging = await shop.copy(2);
    await staging.query('ALTER TABLE item MODIFY stock BIGINT AFTER id');
    shop.proxy.pointAt(other);
    await shop.decision();
    await shop.follower.stop();
    await expect(shop.follower.sync()).rejects.toThrow(/rowtide accept/);
    shop.proxy.pointAt(sharedSource());
    await shop.follower.sync();
    expect(await shop.differences({ exclude: ['stock'] })).toEqual([]);
  });

  test('a true copy needs nobody, and is the known server from then on', async () => {
    const shop = await openSynced();
    const copy = await shop.copy(98);
    shop.proxy.pointAt(other);
    await shop.follower.sync();
    expect(await shop.differences({}, copy)).toEqual([]);

    await shop.follower.stop();
    await shop.follower.wipe();
    await copy.query('UPDATE item SET stock = 5');
    await shop.follower.sync();
    expect(await shop.differences({}, copy)).toEqual([]);
    expect(shop.follower.logged(/needs a decision/)).toEqual([]);
  });

  test('waits that come while a true copy is weighed do not hold that up', async () => {
    const shop = await openSynced();
    await shop.copy(100);
    const stop = keepDoing(() => shop.follower.sync(5).catch(() => undefined));
    shop.proxy.pointAt(other);
    await eventually(() => expect(shop.follower.logged(/no binlog position/)).not.toEqual([]));
    await shop.follower.sync(15_000);
    await stop();
    expect(await shop.differences()).toEqual([]);
  });

  test('a true copy needs nobody, although its documents depend on the clock', async () => {
    await expectCopyToPass(await openSynced({ index: { computed: { at: 'NOW()' }, allowStale: true } }));
  });

  test('rows on which the transform fails show no server to be a copy', async () => {
    const files = { 'shape.mjs': 'export default (row) => ({ ...row, name: row.name.trim() });' };
    const shop = await openSynced({ index: { transform: 'shape.mjs' }, files });
    await shop.copy(100, 'NULL');
    shop.proxy.pointAt(other);
    expect(await shop.decision()).toMatchObject({ cause: 'server', overwritten: 100 });
  });

  test('a reindex does not go round what another index has found', async () => {
    const shop = await openSynced();
    const file = shop.contents();
    const tiny = `${shop.name}-tiny`;
    shop.follower.files.rewrite({ ...file, indexes: { ...file.indexes, [tiny]: { table: 'item', where: 'id <= 2' } } });
    await shop.follower.ask('reload', undefined);
    await shop.follower.sync();
    const before = await readIndex(shop.sink, tiny);
    await shop.copy(100, "'staging'");
    shop.proxy.pointAt(other);
    await shop.decision();
    expect(await shop.command('reindex', tiny, '--drop-old')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('shows that it is no copy'),
    });
    expect(await readIndex(shop.sink, tiny)).toEqual(before);
  });

  test.each(['running', 'stopped'])('accept lets the work go ahead, on a pipeline that is %s', async (when) => {
    const shop = await openSynced();
    const staging = await shop.copy(10, "'staging'");
    shop.proxy.pointAt(other);
    await shop.decision();
    if (when === 'stopped') await shop.follower.stop();
    const accepted = await shop.command('accept', shop.name);
    expect(accepted).toMatchObject({ code: 0, stdout: expect.stringContaining('delete 90 and overwrite 10') });
    expect(await shop.differences({}, staging)).toEqual([]);
    expect((await shop.command('accept', shop.name)).stdout).toContain('needs no decision');
  });

  test('the same server under another name passes check, and needs no state', async () => {
    const shop = await openSynced();
    await shop.follower.stop();
    await shop.follower.wipe();
    shop.follower.files.rewrite(shop.contents({}, sharedSource().url(shop.name)));
    expect(await shop.command('check')).toMatchObject({ code: 0 });
    await shop.follower.sync();
  });
});

describe('a second pipeline', () => {
  test('adopt does not take an index that has an owner, and once accepted, the first is held', async () => {
    const shop = await openSynced({ index: { adopt: true } });
    const before = await shop.state();
    const second = new Follower({ ...shop.contents(), name: 'second' });
    await expect(second.sync()).rejects.toThrow(/belongs to another pipeline, pipeline of /);
    await shop.follower.sync();
    expect(await shop.state()).toEqual(before);

    await second.ask('accept', { index: shop.name });
    await expect(shop.follower.sync()).rejects.toThrow(/belongs to another pipeline, second of /);
    expect(await shop.status()).toMatchObject({ state: 'held', decision: { cause: 'owner' } });
    await shop.sql('UPDATE item SET stock = 1');
    await second.sync();
    expect(await shop.differences()).toEqual([]);
  });

  test('another database is another pipeline, which can take the index over', async () => {
    const shop = await openSynced();
    await shop.follower.stop();
    const moved = await createDatabase(sharedSource(), `${shop.name}_new`);
    await moved.query(`CREATE TABLE item LIKE ${shop.name}.item; INSERT INTO item SELECT * FROM ${shop.name}.item`);
    const url = sharedSource().url(`${shop.name}_new`);
    shop.follower.files.rewrite(shop.contents({}, url));
    await expect(shop.follower.start()).rejects.toThrow(/belongs to the pipeline/);
    shop.follower.files.rewrite(shop.contents({ adopt: true }, url));
    await expect(shop.follower.sync()).rejects.toThrow(/would leave its 100 documents as they are/);
    await shop.follower.ask('accept', { index: shop.name });
    await moved.query('UPDATE item SET stock = 1');
    await shop.follower.sync();
    expect(await shop.differences({ database: `${shop.name}_new` })).toEqual([]);
  });

  test('adoption asks before it erases a field, and holds for one index', async () => {
    const shop = await openShop({ rows: 20, index: { adopt: true } });
    const fill = async (document: object) => {
      for (let id = 1; id <= 20; id++) await ask(shop.sink, 'PUT', `/${shop.name}/_doc/${id}`, { id, ...document });
    };
    await fill({ name: 'old', popularity: 7, '@version': '1' });
    const harm = /overwrite 20 of its 20 documents, such as \d+ \(popularity\)/;
    expect(await shop.command('check')).toMatchObject({ code: 1, stdout: expect.stringMatching(harm) });
    expect(await shop.command('run', '--until-synced')).toMatchObject({ code: 1, stderr: expect.stringMatching(harm) });
    expect(await shop.command('run', '--until-synced', '--accept')).toMatchObject({ code: 0 });
    expect(await shop.differences()).toEqual([]);

    await send(shop.sink, 'DELETE', `/${shop.name}`);
    await fill({ name: 'of someone else' });
    await expect(shop.follower.sync()).rejects.toThrow(/did not write has taken its name/);
    expect(await shop.differences()).toHaveLength(20);
  });
});

describe('a slip in the file', () => {
  test('an edited filter stops before anything is written, and a corrected one goes on', async () => {
    const shop = await openSynced();
    const before = await shop.state();
    shop.follower.files.rewrite(shop.contents({ where: 'stock < 0' }));
    expect(await shop.command('reload')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('delete 100 of its'),
    });
    await shop.sql('UPDATE item SET stock = 1');
    await expect(shop.follower.sync()).rejects.toThrow(/Its definition has changed/);
    expect(await shop.state()).toEqual(before);

    shop.follower.files.rewrite(shop.contents({ where: 'id > 20' }));
    expect(await shop.command('reload')).toMatchObject({ code: 0 });
    await shop.follower.sync();
    expect(await shop.differences({ where: 'id > 20' })).toEqual([]);

    shop.follower.files.rewrite(shop.contents({ where: 'id > 90' }));
    expect(await shop.command('reload', '--accept')).toMatchObject({ code: 0 });
    expect(await shop.count()).toBe(10);
  });

  test('a reindex does not swap many documents for few, unless that is accepted', async () => {
    const shop = await openSynced();
    shop.follower.files.rewrite(shop.contents({ where: 'id <= 3' }));
    const outcome = await shop.command('reindex', shop.name, '--drop-old');
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('delete 97 of its 100') });
    await shop.follower.stop();
    await shop.follower.start();
    expect((await shop.status(1)).decision).toMatchObject({ cause: 'reindex' });
    await shop.sql('UPDATE item SET stock = 1');
    await eventually(async () => expect(await shop.differences()).toEqual([]));

    expect((await shop.command('accept', shop.name)).stdout).toContain(`is now ${shop.name}-000002`);
    expect([await shop.count(), await shop.physical()]).toEqual([3, [`${shop.name}-000002`]]);
  });

  test('nor for an index whose documents have become dead letters', async () => {
    const shop = await openSynced({ index: { mappings: { properties: { stock: { type: 'byte' } } } } });
    await shop.sql('UPDATE item SET stock = 1000');
    await shop.follower.sync();
    const outcome = await shop.command('reindex', shop.name, '--drop-old');
    expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining('delete 100 of its 100') });
    expect(await shop.count()).toBe(100);
  });

  test('consent is for the harm that was shown', async () => {
    const shop = await openSynced();
    shop.follower.files.rewrite(shop.contents({ where: 'id > 30 AND stock = 0' }));
    await shop.command('reload');
    const shown = await shop.decision();
    await shop.sql('UPDATE item SET stock = 1');
    await expect(shop.follower.sync()).rejects.toThrow('delete 100 of its');
    await expect(shop.follower.ask('accept', { index: shop.name, shown })).rejects.toThrow('delete 100 of its');
    expect(await shop.count()).toBe(100);
  });

  test('so it is for a reindex, whose decision fails a wait', async () => {
    const shop = await openSynced();
    shop.follower.files.rewrite(shop.contents({ where: 'id > 30 AND stock = 0' }));
    await shop.command('reindex', shop.name, '--drop-old');
    await expect(shop.follower.sync()).rejects.toThrow('delete 30 of its');
    await shop.sql('UPDATE item SET stock = 1');
    await expect(shop.follower.ask('accept', { index: shop.name })).rejects.toThrow('delete 100 of its');
    expect(await shop.count()).toBe(100);
  });

  test('an edit of fields does not stop for deletes that the binlog shows, and does for others', async () => {
    const shop = await openSynced();
    await shop.follower.stop();
    await shop.sql('DELETE FROM item WHERE id > 50');
    shop.follower.files.rewrite(shop.contents({ rename: { name: 'title' } }));
    await shop.follower.sync();
    expect(await shop.count()).toBe(50);

    await shop.hidden('DELETE FROM item WHERE id > 10');
    shop.follower.files.rewrite(
      shop.contents({ mappings: { properties: { stock: { type: 'long', coerce: false } } } }),
    );
    await shop.command('reload');
    await expect(shop.follower.sync()).rejects.toThrow('delete 40 of its 50');
    expect(await shop.count()).toBe(50);
  });

  test('on a terminal, a command asks', async () => {
    const shop = await openSynced();
    await shop.follower.stop();
    shop.follower.files.rewrite(shop.contents({ where: 'id <= 3' }));
    for (const [answer, code, documents] of [['', 1, 100] as const, ['y', 0, 3] as const]) {
      const terminal = new Terminal(scratchFolder(), [
        ...builtCommand,
        'run',
        shop.follower.files.file,
        '--until-synced',
      ]);
      await terminal.shows(/delete 97 of its 100 documents.*\nGo ahead\? \[y\/N\] /);
      terminal.type(answer);
      expect([(await terminal.exited).code, await shop.count()]).toEqual([code, documents]);
    }
  });
});

describe('behind an ingest pipeline', () => {
  let sink: Sink;
  beforeAll(async () => void (sink = await startSink('opensearch-3')));
  afterAll(() => sink?.destroy());

  async function ingest(...processors: object[]) {
    const name = `ingest${randomBytes(4).toString('hex')}`;
    await ask(sink, 'PUT', `/_ingest/pipeline/${name}`, { processors });
    return name;
  }

  test.each([
    ['pipeline', (pipeline: string) => ({ pipeline })],
    ['default_pipeline', (pipeline: string) => ({ settings: { default_pipeline: pipeline } })],
  ])('a %s that drops most documents stops', async (_, keysOf) => {
    const shop = await openSynced({ sink });
    shop.follower.files.rewrite(shop.contents(keysOf(await ingest({ drop: { if: 'ctx.id > 10' } }))));
    await shop.command('reload');
    await expect(shop.follower.sync()).rejects.toThrow('delete 90 of its 100');
    expect(await shop.count()).toBe(100);

    shop.follower.files.rewrite(shop.contents(keysOf(await ingest({ drop: { if: 'ctx.id > 90' } }))));
    await shop.command('reload');
    await shop.follower.sync();
    expect(await shop.count()).toBe(90);
  });

  test('adoption asks about the fields that neither a row nor the pipeline gives', async () => {
    const shop = await openSynced({ sink });
    const old = `${shop.name}-old`;
    for (let id = 1; id <= 10; id++) await ask(shop.sink, 'PUT', `/${old}/_doc/${id}`, { id, rank: 1, shop: 'a' });
    const pipeline = await ingest({ set: { field: 'shop', value: 'a' } });
    shop.follower.files.rewrite({ ...shop.contents(), indexes: { [old]: { table: 'item', adopt: true, pipeline } } });
    await shop.command('reload');
    expect(await shop.decision()).toMatchObject({ cause: 'adoption', examples: Array(5).fill({ fields: ['rank'] }) });
  });

  test('a true copy needs nobody, although the pipeline changes every document', async () => {
    const pipeline = await ingest(
      { uppercase: { field: 'name' } },
      { set: { field: 'at', value: '{{_ingest.timestamp}}' } },
    );
    await expectCopyToPass(await openSynced({ sink, index: { pipeline } }));
  });
});

describe('rows that vanish with no trace in the binlog', () => {
  test("no other path goes round the audit's decision, live changes arrive, and it ends with its cause", async () => {
    const shop = await openSynced({ rows: 1_000, pipeline: quickAudit });
    await shop.hidden('CREATE TABLE backup AS SELECT * FROM item WHERE id > 10; DELETE FROM item WHERE id > 10');
    expect(await shop.decision()).toMatchObject({ cause: 'audit', deleted: 990, documents: 1_000, isEstimate: false });

    await shop.sql('ALTER TABLE item ADD size INT');
    await expect(shop.follower.sync()).rejects.toThrow(/needs a decision/);
    expect(await shop.command('verify', '--repair')).toMatchObject({ code: 1 });
    expect((await shop.command('verify')).stdout).toContain('990 extra');
    await shop.follower.stop();
    await expect(shop.follower.sync()).rejects.toThrow(/needs a decision/);
    await shop.sql("INSERT INTO item VALUES (2000, 'live', 0, 0)");
    await eventually(async () => expect(await shop.count()).toBe(1_001));

    await shop.hidden('INSERT INTO item SELECT *, NULL FROM backup');
    await shop.follower.sync();
    expect(await shop.differences()).toEqual([]);
  });

  test.each(['ADD size INT; ALTER TABLE item ADD weight INT', 'DROP name', 'MODIFY stock INT'])(
    'an ALTER that removes no row does not delete their documents, before the audit has come by: %s',
    async (clause) => {
      const shop = await openSynced();
      await shop.hidden('DELETE FROM item WHERE id > 10');
      await shop.sql(`ALTER TABLE item ${clause}`);
      await expect(shop.follower.sync()).rejects.toThrow(/for a change of its fields .* delete 90 of its 100/);
      expect(await shop.count()).toBe(100);
    },
  );

  test('the audit does not overwrite much of an index either, and judges a large one by a sample', async () => {
    const shop = await openSynced({ rows: 12_000, pipeline: quickAudit });
    await shop.hidden("UPDATE item SET name = '' WHERE id % 2 = 0");
    const { overwritten, ...decision } = await shop.decision();
    expect(decision).toMatchObject({ cause: 'audit', isEstimate: true, examples: Array(5).fill({ fields: ['name'] }) });
    expect(Math.abs(overwritten - 6_000)).toBeLessThan(300);
    expect(await shop.differences()).toHaveLength(6_000);
  });

  test('retries of dead letters do not delete much of an index, by themselves or when asked', async () => {
    const index = { mappings: { properties: { stock: { type: 'byte' } } } };
    const shop = await openSynced({ index });
    await shop.sql('UPDATE item SET stock = 1000');
    expect(await shop.follower.sync()).toMatchObject({ deadLetters: 100 });
    await shop.follower.stop();
    await shop.hidden('DELETE FROM item');
    await shop.follower.start();
    expect(await shop.decision()).toMatchObject({ cause: 'repair', deleted: 100 });
    expect(await shop.command('dead-letters retry')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('needs a decision'),
    });
    expect(await shop.count()).toBe(100);
  });

  test('a repair asks before it deletes much, but overwrites any number', async () => {
    const shop = await openSynced();
    await shop.hidden('UPDATE item SET stock = 1');
    expect(await shop.command('verify', '--repair')).toMatchObject({ code: 0 });
    await shop.hidden('DELETE FROM item WHERE id > 50');
    expect(await shop.command('verify', '--repair')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('delete 50'),
    });
    expect(await shop.count()).toBe(100);
    expect(await shop.command('verify', '--repair', '--accept')).toMatchObject({ code: 0 });
    expect(await shop.differences()).toEqual([]);
  });

  test.each([
    [20, undefined],
    [21, 'source'],
  ])('with no state, %i of 100 rows gone give the decision %s', async (gone, cause) => {
    const shop = await openSynced();
    await shop.follower.stop();
    await shop.follower.wipe();
    await shop.sql(`DELETE FROM item WHERE id <= ${gone}`);
    await shop.follower.start();
    expect((await shop.follower.ask('decisions', {}))[0]?.cause).toBe(cause);
    await shop.sql("INSERT INTO item VALUES (200, 'live', 0)");
    await eventually(async () => expect(await shop.count()).toBe(cause ? 101 : 81));
  });
});

test.each([
  'DELETE FROM item WHERE id > 1',
  'TRUNCATE item',
  'CREATE TABLE fresh LIKE item; RENAME TABLE item TO stale, fresh TO item',
  'ALTER TABLE item ADD size INT; DELETE FROM item',
  'ALTER TABLE item ADD size INT; TRUNCATE item',
  'TRUNCATE item; ALTER TABLE item ADD size INT',
  'DELETE FROM item; ALTER TABLE item DROP name',
  'ALTER TABLE item MODIFY id DECIMAL(8, 2)',
])('what the binlog shows is followed at any size: %s', async (sql) => {
  const shop = await openSynced({ rows: 3_000, pipeline: quickAudit });
  await shop.sql(sql);
  await shop.follower.sync();
  expect(await shop.differences()).toEqual([]);
  expect(shop.follower.logged(/needs a decision/)).toEqual([]);
});

describe('a lost grant', () => {
  async function openSharded(table: string) {
    const user = `u${randomBytes(4).toString('hex')}`;
    const source = sharedSource();
    const proxy = await SourceProxy.start(source);
    onTestFinished(() => proxy.close());
    const shop = await openShop({ rows: 100 });
    const to = `${user}@'%'`;
    await shop.sql(`CREATE TABLE item_2 LIKE item; INSERT INTO item_2 VALUES (101, 'small shard', 0);
      CREATE USER ${to} IDENTIFIED BY 'x'; GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${to};
      GRANT SELECT ON item TO ${to}; GRANT SELECT ON item_2 TO ${to}`);
    const url = proxy.through(source.url(shop.name)).replace(/\/\/.*@/, `//${user}:x@`);
    shop.follower.files.rewrite(shop.contents({ table, id: 'id' }, url));
    await shop.follower.sync();
    return { ...shop, to, reconnect: () => proxy.reconnect(), documents: () => readIndex(shop.sink, shop.name) };
  }

  test.each([
    ['item*', 'item', ''],
    ['item*', 'item_2', ''],
    ['item*', 'item', 'GRANT SELECT (id) ON item TO $'],
    ['item*', 'item', 'ALTER TABLE item ENGINE = InnoDB, ORDER BY name'],
    ['item', 'item', ''],
    ['item', 'item', 'GRANT SELECT (id) ON item TO $'],
  ])('holds the index of %s, where %s is revoked (%s), until it is back', async (pattern, table, then) => {
    const shop = await openSharded(pattern);
    const before = await shop.documents();
    await shop.sql(`REVOKE SELECT ON ${table} FROM ${shop.to}; ${then.replace('$', shop.to)}`);
    shop.reconnect();
    await expect(shop.follower.sync()).rejects.toThrow(/is held.*\n.*GRANT SELECT/);
    await shop.follower.stop();
    await expect(shop.follower.sync()).rejects.toThrow(/is held.*\n.*GRANT SELECT/);
    expect(await shop.documents()).toEqual(before);

    await shop.sql(`UPDATE ${table} SET stock = 3; GRANT SELECT ON ${table} TO ${shop.to}`);
    await shop.follower.sync();
    const stocks = (await shop.documents())!.filter(({ fields }) => String(fields.stock) === '3');
    expect([(await shop.documents())!.length, stocks.length]).toEqual([before!.length, table === 'item' ? 100 : 1]);
  });

  test('a shard that is dropped is gone, although its grant has gone with it', async () => {
    const shop = await openSharded('item*');
    await shop.follower.stop();
    await shop.sql(`REVOKE SELECT ON item FROM ${shop.to}; DROP TABLE item; CREATE TABLE item_tmp (id INT);
                    ALTER TABLE item_tmp RENAME TO elsewhere`);
    await shop.follower.sync();
    expect(await shop.documents()).toMatchObject([{ id: '101' }]);
  });
});

test('a wait does not pass while the name of the index is gone', async () => {
  const shop = await openSynced();
  await ask(shop.sink, 'DELETE', `/${shop.name}-000001/_alias/${shop.name}`);
  await shop.follower.sync();
  expect(await shop.count()).toBe(100);
});

test('an index whose table is dropped keeps its documents, and is not called synced', async () => {
  const shop = await openSynced();
  await shop.sql('DROP TABLE item');
  const stdout = `Synced, apart from ${shop.name}, of which a table does not exist.\n`;
  expect(await shop.command('wait')).toMatchObject({ code: 1, stdout });
  expect(await shop.count()).toBe(100);
});

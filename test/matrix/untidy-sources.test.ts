// Sources with odd settings, narrow grants and a past as replicas.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Workshop } from '../documents/suites/workshop.js';
import { cleanOutput, expectRefusal } from '../helpers/refusals.js';
import { chain, command, count, expectRows, soon, synced, waitRefusal } from '../helpers/workshop-steps.js';
import { startReplica, startSource, type Source } from '../servers/index.js';

const rows = chain(3).replace(/SELECT seq FROM \w+/, 'VALUES (1), (2), (3)');

async function setGlobal(shop: Workshop, name: string, value: string) {
  await shop.sql(`SET GLOBAL ${name} = ${value}`);
  onTestFinished(() => shop.source.runScript(`SET GLOBAL ${name} = DEFAULT`));
}

/** Both `check` and `run` go on, and say this. */
async function expectWarnings(shop: Workshop, ...texts: string[]) {
  const output = cleanOutput(await command(shop, 'check'));
  for (const text of texts) {
    expect(output).toContain(text);
    expect(shop.follower.logged(new RegExp(text))).not.toEqual([]);
  }
}

describe.each(['mariadb-11.4', 'mysql-5.7'] as const)('%s', (name) => {
  let source: Source;
  beforeAll(
    async () => void (source = await startSource(name, { gtids: true, settings: { 'binlog-ignore-db': 'unlogged' } })),
  );
  afterAll(() => source?.destroy());

  const two =
    "CREATE TABLE t (id INT PRIMARY KEY, first TEXT, state TEXT); INSERT INTO t VALUES (1, 'a', 'here'), (2, 'b', 'gone');";
  /** Its expression takes minutes for each row whose state is 'slow'. */
  const withSlow = `${two} CREATE FUNCTION toil(state TEXT) RETURNS INT DETERMINISTIC SQL SECURITY INVOKER RETURN IF(state = 'slow', BENCHMARK(1e10, MD5(state)), 0);
                    GRANT EXECUTE ON FUNCTION toil TO rowtide`;

  test("users' SQL is read in the server's dialect", async () => {
    const shop = await Workshop.open(source, two);
    await setGlobal(shop, 'sql_mode', "'ANSI,NO_BACKSLASH_ESCAPES'");
    await shop.run({
      t: { table: 't', columns: ['id'], computed: { path: `'\\' || first` }, where: `"state" <> 'gone'` },
    });
    expect(await shop.documents('t')).toEqual({ 1: { id: 1, path: '\\a' } });
    await shop.change("UPDATE t SET first = 'c' WHERE id = 1; UPDATE t SET state = 'back' WHERE id = 2");
    expect(await shop.documents('t')).toMatchObject({ 1: { path: '\\c' }, 2: { path: '\\b' } });
  });

  test('no transaction is left open under completion_type=CHAIN', async () => {
    const shop = await Workshop.open(source, two);
    await setGlobal(shop, 'completion_type', "'CHAIN'");
    await shop.run({ u: { table: 't', where: 'id > 1' } });
    // A transaction that has read the table keeps a lock on it.
    for (const first of ['c', 'd', 'e']) {
      await shop.change(`UPDATE t SET first = '${first}'`);
      await shop.sql('SET lock_wait_timeout = 2; LOCK TABLES t WRITE; UNLOCK TABLES');
    }
    await expectRows(shop, 'u', 'SELECT * FROM t WHERE id > 1');
  });

  test('a query that is given up does not run on', async () => {
    const shop = await Workshop.open(source, withSlow);
    shop.sections = { source: { timeoutSeconds: 2 } };
    await shop.run({ t: { table: 't', computed: { n: 'toil(state)' }, allowStale: true } });
    await shop.sql("UPDATE t SET state = 'slow'");
    const busy = () =>
      shop.sql(
        "SELECT ID FROM information_schema.PROCESSLIST WHERE USER = 'rowtide' AND COMMAND = 'Query' AND TIME > 0",
      );
    const first = await soon(async () => (await busy())[0]!.ID);
    await soon(async () => expect(await busy()).toEqual([{ ID: expect.toSatisfy((id) => id !== first) }]));
    await shop.follower.stop();
    await soon(async () => expect(await busy()).toEqual([]));
  });

  test('an error that is not known is waited out, shown, and not taken for a change of the tables', async () => {
    const shop = await Workshop.open(
      source,
      `${two} CREATE TABLE fault (errno INT);
       CREATE FUNCTION failing() RETURNS INT DETERMINISTIC BEGIN
         DECLARE code INT DEFAULT (SELECT errno FROM fault);
         IF code THEN SIGNAL SQLSTATE 'HY000' SET MYSQL_ERRNO = code, MESSAGE_TEXT = 'not now'; END IF; RETURN 0;
       END; GRANT EXECUTE ON FUNCTION failing TO rowtide`,
    );
    await shop.run({ t: { table: 't', where: 'id > failing()', allowStale: true } });
    // An aborted sort, an isolated Galera node, and a router with no server behind it.
    for (const errno of [1028, 1047, 2003]) {
      await shop.sql(`INSERT INTO fault VALUES (${errno}); UPDATE t SET first = '${errno}'`);
      await soon(async () => expect(JSON.stringify(await shop.follower.ask('status', undefined))).toContain('not now'));
      await shop.sql('DELETE FROM fault');
      await synced(shop);
    }
    await expectRows(shop, 't', 'SELECT * FROM t');
    expect(shop.follower.logged(/held|resync/)).toEqual([]);
  });

  test('a filter that few rows pass is applied to a range of keys at a time', async () => {
    const digits = `(${Array.from({ length: 10 }, (_, n) => `SELECT ${n} AS n`).join(' UNION ')})`;
    const shop = await Workshop.open(
      source,
      `CREATE TABLE t (id INT PRIMARY KEY, n INT);
       INSERT INTO t SELECT a.n * 1000 + b.n * 100 + c.n * 10 + d.n, a.n * 1000 + b.n * 100 + c.n * 10 + d.n FROM ${digits} a, ${digits} b, ${digits} c, ${digits} d`,
    );
    await setGlobal(shop, 'log_output', "'TABLE'");
    await setGlobal(shop, 'long_query_time', '0');
    await setGlobal(shop, 'slow_query_log', 'ON');
    shop.sections = { source: { chunkRows: 100 } };
    await shop.run({ t: { table: 't', where: 'n IN (0, 1999, 2000, 9999)' } });
    await expectRows(shop, 't', 'SELECT * FROM t WHERE n IN (0, 1999, 2000, 9999)');
    const [{ most }] = await shop.sql(
      "SELECT MAX(rows_examined) AS most FROM mysql.slow_log WHERE sql_text LIKE '%`$db`.`t`%'",
    );
    expect(Number(most)).toBeGreaterThan(1_000);
    expect(Number(most)).toBeLessThan(2_100);
  });

  test('a parent that the account may not read is refused at first, and later holds the index', async () => {
    const shop = await Workshop.open(source, rows);
    const user = shop.database;
    await shop.sql(`CREATE USER ${user} IDENTIFIED BY 'narrow-Pa55word'; GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${user};
                    GRANT SELECT ON item TO ${user}; GRANT SELECT ON orders TO ${user}`);
    shop.sections = {
      source: { url: Object.assign(new URL(source.url(user)), { username: user, password: 'narrow-Pa55word' }).href },
    };
    shop.define({ items: { table: 'item' } });
    await expectRefusal(shop.follower.files, `may not read ${user}.customer`, 'GRANT SELECT ON');

    await shop.sql('ALTER TABLE orders DROP FOREIGN KEY orders_ibfk_1');
    await synced(shop);
    await shop.sql('ALTER TABLE orders ADD FOREIGN KEY (customer_id) REFERENCES customer (id) ON DELETE CASCADE');
    expect(await waitRefusal(shop)).toContain(`may not read ${user}.customer`);
    await shop.sql(`DELETE FROM customer WHERE id = 1; GRANT SELECT ON customer TO ${user}`);
    await synced(shop);
    expect(await shop.change('DELETE FROM customer WHERE id = 2')).toEqual({ items: ['2'] });
    await expectRows(shop, 'items', 'SELECT * FROM item');
  });

  test('a parent in a database that is not logged is refused', async () => {
    const shop = await Workshop.open(
      source,
      `CREATE DATABASE unlogged; CREATE TABLE unlogged.p (id INT PRIMARY KEY);
       CREATE TABLE t (id INT PRIMARY KEY, FOREIGN KEY (id) REFERENCES unlogged.p (id) ON DELETE CASCADE)`,
    );
    expect(await shop.refusalOf({ table: 't' })).toContain(
      'leaves the database unlogged out of its binlog. Its tables cascade',
    );
  });

  test('MERGE tables and their parts need allowStale, and filters of the binlog get a warning', async () => {
    const shop = await Workshop.open(
      source,
      'CREATE TABLE part (id INT PRIMARY KEY) ENGINE MyISAM; CREATE TABLE whole (id INT PRIMARY KEY) ENGINE MERGE UNION (part)',
    );
    for (const table of ['part', 'whole'])
      expect(await shop.refusalOf({ table })).toMatch(/MERGE table[^]*allowStale: true/);
    await shop.run({ part: { table: 'part', allowStale: true }, whole: { table: 'whole', allowStale: true } });
    await expectWarnings(shop, 'whole is a MERGE table', 'part is a part of the MERGE table', 'With binlog-ignore-db');
  });
});

test('what a MariaDB has applied as a replica, and not logged, is made up for', async () => {
  const primary = await startSource('mariadb-11.4');
  onTestFinished(() => primary.destroy());
  const replica = await startReplica(primary, { logsUpdates: false });
  onTestFinished(() => replica.destroy());
  const shop = await Workshop.open(primary, 'CREATE TABLE t (id INT PRIMARY KEY)');
  await replica.catchUp();
  await replica.runScript('STOP SLAVE');
  shop.sections = { source: { url: replica.url(shop.database) } };
  await shop.run({ t: { table: 't' } });

  await shop.follower.stop();
  await shop.sql('INSERT INTO t VALUES (1)');
  await replica.runScript('START SLAVE');
  await replica.catchUp();
  await replica.runScript('STOP SLAVE');
  await synced(shop);
  expect(await count(shop, 't')).toBe(1);
});

test('GTIDs that are turned on later are taken up', async () => {
  const primary = await startSource('mysql-8.0', { gtids: false });
  onTestFinished(() => primary.destroy());
  const shop = await Workshop.open(primary, rows);
  shop.sections = { source: { commitDelayMs: 10 } };
  await shop.run({ items: { table: 'item' } });
  const modes = ['OFF_PERMISSIVE', 'ON_PERMISSIVE', 'ON'].map(
    (mode, at) => `SET GLOBAL gtid_mode = ${mode}; DELETE FROM item WHERE id = ${at + 1};`,
  );
  await shop.change(`SET GLOBAL enforce_gtid_consistency = ON; ${modes.join('')}`);
  await shop.follower.stop();
  await shop.sql('FLUSH BINARY LOGS');
  const [{ File }] = await shop.sql('SHOW MASTER STATUS');
  // Only GTIDs can now tell that nothing was in the files that are gone.
  await soon(async () => {
    await shop.sql('PURGE BINARY LOGS TO ?', [File]);
    expect(await shop.sql('SHOW BINARY LOGS')).toHaveLength(1);
  });
  await shop.change('INSERT INTO item VALUES (4, 1)');
  await expectRows(shop, 'items', 'SELECT * FROM item');
  expect(shop.resyncs).toEqual([]);
});

test('cascades that a replica applies are followed, although it would log its own', async () => {
  const primary = await startSource('mysql-8.0', { gtids: true });
  onTestFinished(() => primary.destroy());
  const replica = await startReplica(primary, { name: 'mysql-9.7' });
  onTestFinished(() => replica.destroy());
  const shop = await Workshop.open(primary, rows);
  await replica.catchUp();
  await replica.runScript('STOP REPLICA');
  shop.sections = { source: { url: replica.url(shop.database) } };
  await shop.run({ items: { table: 'item' } });
  await replica.runScript('START REPLICA');
  for (const id of [1, 2]) {
    await shop.sql(`DELETE FROM customer WHERE id = ${id}`);
    await replica.catchUp();
    await synced(shop);
    await expectRows(shop, 'items', 'SELECT * FROM item');
  }
  expect(shop.resyncs).toHaveLength(1);
});

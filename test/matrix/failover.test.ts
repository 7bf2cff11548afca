import { describe, expect, onTestFinished, test } from 'vitest';
import { startReplica, startSource, type Source, type SourceName } from '../servers/index.js';
import { Follower } from '../helpers/follower.js';
import { openShop } from '../helpers/shop.js';
import { SourceProxy } from '../helpers/source-proxy.js';

const resyncs = /needs a resync|reading every table again/i;

async function owned<Server extends Source>(starting: Promise<Server>) {
  const server = await starting;
  onTestFinished(() => server.destroy());
  return server;
}

/** A shop whose pipeline reaches its server through an address that can be given to another. */
async function shopBehindProxy(source: Source) {
  const shop = await openShop({ source });
  const proxy = await SourceProxy.start(source);
  onTestFinished(() => proxy.close());
  shop.follower.files.rewrite(shop.contents({}, proxy.through(source.url(shop.name))));
  await shop.follower.sync();
  return { ...shop, proxy };
}

async function expectEqualOn(server: Source, shop: Awaited<ReturnType<typeof openShop>>) {
  const connection = await server.connect(shop.name);
  expect(await shop.differences({}, connection).finally(() => connection.destroy())).toEqual([]);
}

describe.each<SourceName>(['mariadb-11.4', 'mysql-8.0', 'mysql-8.4', 'mysql-9.7'])('%s', (name) => {
  test('goes on by GTID on a promoted replica, behind the same address and under a new one', async () => {
    const primary = await owned(startSource(name, { gtids: true }));
    const replica = await owned(startReplica(primary));
    const shop = await shopBehindProxy(primary);
    const moved = await openShop({ source: primary });
    await moved.follower.sync();
    await moved.follower.stop();

    await shop.sql('UPDATE item SET stock = 1');
    await shop.follower.sync();
    shop.proxy.freeze();
    await shop.sql('UPDATE item SET stock = stock + 1; DELETE FROM item WHERE id = 1');
    await moved.sql('DELETE FROM item WHERE id = 1');
    await replica.catchUp();
    await replica.promote();
    await replica.runScript("INSERT INTO item VALUES (9, 'after', 0)", shop.name);
    shop.proxy.pointAt(replica);
    moved.follower.files.rewrite(moved.contents({}, replica.url(moved.name)));

    for (const each of [shop, moved]) {
      await each.follower.sync();
      await expectEqualOn(replica, each);
      expect(each.follower.logged(resyncs)).toEqual([]);
    }
  });

  test('a replica can be the source, and one that lacks what was read takes the index back to its own rows', async () => {
    const primary = await owned(startSource(name, { gtids: true }));
    const replica = await owned(startReplica(primary));
    const shop = await shopBehindProxy(primary);
    await replica.catchUp();
    shop.proxy.pointAt(replica);
    await shop.sql('UPDATE item SET stock = 1');
    await replica.catchUp();
    await shop.follower.sync();
    expect(await shop.differences()).toEqual([]);
    expect(shop.follower.logged(resyncs)).toEqual([]);

    await replica.promote();
    shop.proxy.pointAt(primary);
    await shop.sql("INSERT INTO item VALUES (9, 'never replicated', 0)");
    await shop.follower.sync();
    shop.proxy.pointAt(replica);
    await shop.follower.sync();
    await expectEqualOn(replica, shop);
    expect(shop.follower.logged(/lacks transactions/)).not.toEqual([]);
  });

  test('a replica that does not log what it applies is refused with the setting', async () => {
    const primary = await owned(startSource(name, { gtids: true }));
    const shop = await openShop({ source: primary });
    const replica = await owned(startReplica(primary, { logsUpdates: false }));
    await expect(new Follower(shop.contents({}, replica.url(shop.name))).start()).rejects.toThrow(
      /Add log_(slave|replica)_updates=ON/,
    );
  });
});

test.each<SourceName>(['mariadb-11.4', 'mysql-5.7', 'mysql-8.4'])(
  '%s: an unrelated server with the same files, offsets and GTIDs is not read by them',
  async (name) => {
    const [first, second] = await Promise.all([owned(startSource(name)), owned(startSource(name))]);
    const shop = await shopBehindProxy(first);
    await second.runScript(`CREATE DATABASE ${shop.name} CHARACTER SET utf8mb4; USE ${shop.name};
    CREATE TABLE item (id INT PRIMARY KEY, name VARCHAR(40), stock BIGINT);
    ${[1, 2, 3, 7, 8, 9].map((id) => `INSERT INTO item VALUES (${id}, 'other', 5);`).join(' ')}`);
    shop.proxy.pointAt(second);
    await shop.follower.sync();
    await expectEqualOn(second, shop);
    expect(shop.follower.logged(/this is another server/)).not.toEqual([]);
  },
);

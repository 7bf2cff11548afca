import { expect, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { keepDoing, openShop, type ShopOptions } from '../helpers/shop.js';

async function openAudited({ verify, ...options }: ShopOptions & { verify?: object } = {}) {
  const shop = await openShop({
    ...options,
    pipeline: { verify: { everySeconds: 1, maxRowsPerSecond: 5000, maxCpuPercent: 100, ...verify } },
  });
  await shop.follower.sync();
  const status = async () => (await shop.follower.ask('status', undefined)).indexes[0]!;
  return {
    ...shop,
    status,
    hidden: (sql: string) => shop.sql(`SET sql_log_bin = 0; ${sql}; SET sql_log_bin = 1`),
    repairs: () => shop.follower.logged(/The audit has repaired/),
    /** Waits for a round that has begun after this call. */
    async round() {
      const now = Date.now();
      return eventually(async () => {
        const index = await status();
        expect(index.lastVerification!.finishedAtMs - index.audit!.roundSeconds! * 1000).toBeGreaterThan(now);
        return index;
      });
    },
  };
}

test('repairs what no event shows, with a warning for each document, and says when the index was proven equal', async () => {
  const shop = await openAudited({ rows: 30, verify: { maxRowsPerSecond: 20 } });
  await shop.hidden(
    "UPDATE item SET stock = 1 WHERE id = 1; DELETE FROM item WHERE id = 30; INSERT INTO item VALUES (31, '', 0)",
  );
  const { audit } = await shop.round();
  expect(await shop.differences()).toEqual([]);
  expect(shop.repairs().sort((a, b) => Number(a.id) - Number(b.id))).toMatchObject([
    { level: 40, kind: 'stale', id: '1', fields: ['stock'] },
    { kind: 'extra', id: '30' },
    { kind: 'missing', id: '31' },
  ]);
  expect(audit).toMatchObject({ repairs: 3, provenEqualAtMs: expect.any(Number) });
  expect((await shop.command('status')).stdout).toMatch(/ ago, a round takes \d/);
});

test('stops and asks where it would delete much of an index, and mends the rest', async () => {
  const shop = await openAudited({ rows: 100 });
  await shop.hidden('DELETE FROM item WHERE id > 40; UPDATE item SET stock = 1 WHERE id = 1');
  const { audit } = await shop.round();
  expect(audit?.stopped?.problem).toMatch(/delete 60 (and overwrite 1 )?of its 100 documents, such as /);
  expect(audit).toMatchObject({ unproven: 'differences' });
  expect(audit?.provenEqualAtMs).toBeUndefined();
  expect(shop.repairs()).toMatchObject([{ id: '1' }]);
  expect(await shop.differences()).toHaveLength(60);
  expect((await shop.command('status')).stdout).toContain(`rowtide accept FILE ${shop.name}`);

  await shop.follower.ask('accept', { index: shop.name });
  expect(await shop.differences()).toEqual([]);
  expect((await shop.round()).audit).toMatchObject({ provenEqualAtMs: expect.any(Number) });
  expect((await shop.status()).audit?.stopped).toBeUndefined();
});

test('goes on after a restart from where it was', async () => {
  const shop = await openAudited({ rows: 120, verify: { maxRowsPerSecond: 30 } });
  await eventually(async () => expect((await shop.status()).audit?.rows).toBeGreaterThanOrEqual(60), {
    intervalMs: 50,
  });
  await shop.follower.stop();
  await shop.hidden('UPDATE item SET stock = 1 WHERE id IN (1, 120)');
  await shop.follower.start();
  await eventually(async () => expect((await shop.status()).lastVerification).toMatchObject({ rows: 120, stale: 1 }), {
    intervalMs: 50,
  });
  expect(shop.repairs()[0]).toMatchObject({ id: '120' });
});

test('takes neither changes on their way, nor dead letters, nor the time of day for drift', async () => {
  const index = {
    computed: { small: '9223372036854775806 + stock' },
    transform: './stamp.mjs',
  };
  const files = { 'stamp.mjs': 'export default (document) => ({ ...document, at: Date.now() });' };
  const shop = await openAudited({ rows: 200, index, files });
  await shop.sql('UPDATE item SET stock = 9 WHERE id = 200');
  const stop = keepDoing((count) =>
    shop.sql(`UPDATE item SET stock = 1 - stock WHERE id < 50; DELETE FROM item WHERE id = ${100 + (count % 7)};
      INSERT IGNORE INTO item VALUES (${100 + ((count + 3) % 7)}, 'back', 0); DO SLEEP(0.02)`),
  );
  await shop.round();
  await stop();
  const status = await shop.round();
  expect(status).toMatchObject({ deadLetters: 1, lastVerification: { stale: 0, missing: 0, extra: 0 } });
  expect([status.audit?.provenEqualAtMs, status.audit?.unproven]).toEqual([undefined, 'dead letters']);
  expect(shop.repairs()).toEqual([]);

  // Every document differs in its time of day, which is no harm that a repair would do.
  await shop.hidden("UPDATE item SET name = 'hidden' WHERE id = 150");
  expect((await shop.round()).decision).toBeUndefined();
  expect(shop.repairs()).toMatchObject([{ id: '150' }]);
});

test('has a column indexed that was added outside the binlog', async () => {
  const shop = await openAudited();
  await shop.hidden('ALTER TABLE item ADD size INT DEFAULT 3');
  await shop.round();
  expect(await shop.differences()).toEqual([]);
});

test('only reports where its section says not to repair', async () => {
  const shop = await openAudited({ verify: { repair: false } });
  await ask(shop.sink, 'DELETE', `/${shop.name}/_doc/1`);
  expect((await shop.round()).lastVerification).toMatchObject({ missing: 1, repaired: 0 });
  expect(shop.follower.logged(/differs from its tables/)[0]).toMatchObject({ missing: 1, first: { id: '1' } });
  expect(await shop.differences()).toHaveLength(1);
});

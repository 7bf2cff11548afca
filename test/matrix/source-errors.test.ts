import { expect, onTestFinished, test } from 'vitest';
import { eventually } from '../helpers/eventually.js';
import { openShop } from '../helpers/shop.js';
import { startSource } from '../servers/index.js';

test('the value on which an expression fails is in no log line, dead letter or status', async () => {
  const source = await startSource('mysql-8.4');
  onTestFinished(() => source.destroy());
  const computed = {
    token: "IF(id = 2, HEX(UUID_TO_BIN(name)), '')",
    place: "IF(id = 3, ST_ASTEXT(ST_GEOMFROMGEOJSON(JSON_OBJECT('type', name))), '')",
  };
  const { follower, sql } = await openShop({ source, rows: 1, index: { exclude: ['name'], computed } });
  await sql("INSERT INTO item VALUES (2, 'hush', 0)");
  await follower.sync();
  const letters = await follower.ask('dead-letters.list', {});
  expect(letters.deadLetters).toMatchObject([
    { id: '2', reason: 'An expression fails on this row: Incorrect string value … (error 1411)' },
  ]);
  await sql("INSERT INTO item VALUES (3, 'hush', 0)");
  await eventually(() => expect(follower.logged(/Invalid GeoJSON/)).not.toEqual([]));
  expect(JSON.stringify([follower.logs, letters, await follower.ask('status', undefined)])).not.toContain('hush');
});

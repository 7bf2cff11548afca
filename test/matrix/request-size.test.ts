import { expect, onTestFinished, test } from 'vitest';
import { startSink } from '../servers/index.js';
import { openShop } from '../helpers/shop.js';

test('a bulk above the limit is split, and only a document above it is set aside', async () => {
  const sink = await startSink('elasticsearch-8', { settings: { 'http.max_content_length': '1mb' } });
  onTestFinished(() => sink.destroy());
  const shop = await openShop({ rows: 22, sink });
  await shop.sql('ALTER TABLE item ADD body MEDIUMTEXT');
  await shop.follower.sync();
  await shop.sql("UPDATE item SET body = IF(id = 21, REPEAT('k', 9000000), REPEAT('界', 50000))");
  expect(await shop.follower.sync()).toEqual({ deadLetters: 1 });
  const { deadLetters } = await shop.follower.ask('dead-letters.list', {});
  expect(deadLetters).toMatchObject([{ id: '21', reason: expect.stringContaining('http.max_content_length') }]);
  expect(await shop.differences()).toEqual([expect.stringContaining('21')]);
});

// What a transform masks or drops, and any value in an error, must not get out.
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { ConsumeResult } from '../../src/broker/index.js';
import { startPipeline, type RowChange } from '../../src/index.js';
import { connect } from '../broker/server/wire.js';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import { openShop } from '../helpers/shop.js';

const mask = `export default (document) => {
  if (document.stock === 9) throw new Error('no such card: ' + document.name);
  return document.stock === 8 ? null : { ...document, name: '*' + document.name.slice(-2) };
};`;
const changes = `
  UPDATE item SET name = '4111-01' WHERE id = 1; UPDATE item SET name = '4111-02' WHERE id = 1;
  INSERT INTO item VALUES (2, 'hush', 8), (3, '4111-03', 9), (4, '4111-04', 0); UPDATE item SET stock = 8 WHERE id = 4`;
const shown = [
  'read 1 null * 1',
  'update 1 * 1 *01',
  'update 1 *01 *02',
  'insert 4 null *04',
  'delete 4 *04 null',
].sort();

function lineOf(body: unknown) {
  const { op, key, before, after } = JSON.parse(String(body)) as RowChange;
  return `${op} ${key} ${before?.name ?? null} ${after?.name ?? null}`;
}

const openMasked = (pipeline = {}) =>
  openShop({ rows: 1, index: { transform: './mask.mjs' }, files: { 'mask.mjs': mask }, pipeline });

test('served topics, history, dead letters, commands and the log show rows as the transform gives them', async () => {
  const shop = await openMasked({ broker: { serve: { listen: '127.0.0.1:0' } } });
  const { follower, name } = shop;
  await follower.sync();
  await shop.sql(changes);
  expect(await follower.sync()).toEqual({ deadLetters: 1 });

  const client = connect(String(follower.logged(/Serving RocketMQ/)[0]!.address), 'outside');
  const where = { group: { name: 'audit' }, messageQueue: { topic: { name: `rows-${name}` } } };
  const ids = new Map<string, string>();
  const consumeUntil = (check: () => void) =>
    eventually(
      async () => {
        for (const message of (await client.receive(where)).messages) {
          ids.set(lineOf(message.body), message.messageId);
          await client.ack(message);
        }
        check();
      },
      { intervalMs: 10 },
    );
  await consumeUntil(() => expect([...ids.keys()].sort()).toEqual(shown));

  const histories = () =>
    Promise.all([1, 2, 3, 4].map((id) => follower.ask('history', { index: name, document: { id: `${id}` } })));
  const [masked, dropped, failed] = await histories();
  expect(masked!.changes[0]!.fields).toEqual([{ name: 'name', before: '"*01"', after: '"*02"' }]);
  expect(dropped!.changes).toMatchObject([{ delivery: 'dropped', fields: [] }]);
  expect(failed!.changes.at(-1)).toMatchObject({
    delivery: 'rejected',
    withheld: 'transform-failed',
    reason: 'The transform failed: no such card: … (at mask.mjs:2)',
  });
  const find = async (line: string) => (await shop.command('broker find', '--id', ids.get(line)!)).stdout;
  expect(await find('update 1 *01 *02')).toContain('"name":"*02"');
  expect(JSON.stringify([await histories(), await follower.ask('dead-letters.list', {})])).not.toMatch(/4111-|hush/);
  expect(follower.logged(/4111-|hush/)).toEqual([]);

  await shop.sql("UPDATE item SET name = '4111-05' WHERE id = 1");
  await follower.sync();
  expect((await shop.command('reindex', name)).code).toBe(0);
  await consumeUntil(() => expect([...ids.keys()]).toContain('read 1 null *05'));
  expect([...ids.keys()].join()).not.toMatch(/4111-|hush/);
  await follower.stop();
  expect(await find('read 1 null *05')).toContain('The body is withheld');
});

test('a consumer in the process gets the same, also as dead letters, and after the transform has gone', async () => {
  const shop = await openMasked();
  const pipeline = await startPipeline(shop.follower.files.file, { logger: pino({ level: 'silent' }) });
  onTestFinished(() => pipeline.stop());
  await pipeline.wait();
  await shop.sql(changes);
  await pipeline.wait();
  const { broker } = pipeline;
  const consume = async (consumerGroup: string, topic: string, result: ConsumeResult) => {
    const bodies: string[] = [];
    await broker.createConsumerGroup(consumerGroup, { ordered: true, maxRetries: 0, topics: [topic] });
    const listener = ({ body }: { body: Buffer }) => (bodies.push(String(body)), result);
    await broker.pushConsumer({ consumerGroup, subscriptions: { [topic]: '*' }, listener });
    await broker.settled(consumerGroup);
    return bodies;
  };
  const topic = pipeline.topicOf(shop.name);
  const failing = await consume('failing', topic, ConsumeResult.FAILURE);
  expect(failing.map(lineOf).sort()).toEqual(shown);
  const buried: string[] = [];
  await broker.createConsumerGroup('reader');
  const reader = await broker.simpleConsumer({ consumerGroup: 'reader', subscriptions: { '%DLQ%failing': '*' } });
  for (const { body } of await reader.receive(10, 60_000)) buried.push(lineOf(body));
  expect(buried.sort()).toEqual(shown);

  shop.follower.files.rewrite(shop.contents({ exclude: ['name'] } as never));
  await pipeline.reload();
  await pipeline.wait();
  const late = await consume('late', topic, ConsumeResult.SUCCESS);
  const afters = () =>
    new Map(late.map((body) => JSON.parse(body) as RowChange).map(({ key, after }) => [key[0], after]));
  await eventually(() => expect(afters().size).toBe(4));
  expect(afters().get('1')).toEqual({ id: 1, stock: 0 });
  expect(late.join()).not.toContain('"name"');
  expect(JSON.stringify(await pipeline.inspection.history(shop.name, { id: '1' }))).not.toMatch(/4111-/);
});

test('a value that the sink rejects is in the dead letter, and not in the log', async () => {
  const shop = await openShop({
    rows: 1,
    index: {
      mappings: { properties: { name: { type: 'ip', ignore_malformed: false } } },
    },
  });
  await shop.sql("UPDATE item SET name = 'hush'");
  const { stderr } = await shop.command('run', '--until-synced');
  expect(stderr).toMatch(/failed to parse field \[name\] of type \[ip\].*"Dead letter"/);
  expect(stderr).not.toContain('hush');
  expect((await shop.command('dead-letters list')).stdout).toContain("'hush'");
});

test('history says what became of each change, also after its dead letter has gone, and after a restart', async () => {
  const shop = await openShop({ rows: 1, index: { mappings: { properties: { stock: { type: 'byte' } } } } });
  const { follower } = shop;
  const outcomes = async () =>
    (await follower.ask('history', { index: shop.name, document: { id: '1' } })).changes
      .filter(({ op }) => op === 'update')
      .map(({ fields, delivery }) => `${fields?.[0]?.after} ${delivery}`);
  await follower.sync();
  await shop.sql('UPDATE item SET stock = 500');
  await follower.sync();
  await follower.ask('dead-letters.retry', {});
  expect(await outcomes()).toEqual(['500 rejected']);
  await follower.ask('dead-letters.drop', {});
  await shop.sql('BEGIN; UPDATE item SET stock = 1; UPDATE item SET stock = 2; COMMIT');
  await follower.sync();
  await follower.stop();
  await follower.sync();
  expect(await outcomes()).toEqual(['2 delivered', '1 replaced', '500 rejected']);
});

test('an error that a transform leaves uncaught ends the process without its value', async () => {
  const stray = 'export default (document) => void Promise.reject(new Error(`lookup failed for ${document.name}`));';
  const shop = await openShop({ rows: 1, index: { transform: './stray.mjs' }, files: { 'stray.mjs': stray } });
  await shop.sql("UPDATE item SET name = 'hush@example.com'");
  const { code, stdout, stderr } = await shop.command('run', '--until-synced');
  expect([code, stderr]).toEqual([1, expect.stringContaining('lookup failed for … (at stray.mjs:1)')]);
  expect(stdout + stderr).not.toContain('hush');
});

test('the old document of a dead letter loses a column that is newly excluded', async () => {
  const mappings = { properties: { stock: { type: 'byte' } } };
  const embed = (exclude: string[]) => ({ twins: { many: 'item', match: { id: 'id' }, exclude } });
  const shop = await openShop({ rows: 1, index: { mappings, embed: embed([]) } });
  await shop.follower.sync();
  await shop.sql('UPDATE item SET stock = 1000');
  await shop.follower.sync();
  shop.follower.files.rewrite(shop.contents({ mappings, exclude: ['name'], embed: embed(['name']) }));
  await shop.follower.ask('reload', undefined);
  expect(await shop.follower.sync()).toEqual({ deadLetters: 1 });
  expect(await ask(shop.sink, 'GET', `/${shop.name}/_source/1`)).toEqual({
    id: 1,
    stock: 0,
    twins: [{ id: 1, stock: 0 }],
  });

  await shop.sql('UPDATE item SET stock = 1');
  expect(await shop.follower.sync()).toEqual({ deadLetters: 0 });
  expect(await ask(shop.sink, 'GET', `/${shop.name}/_source/1`)).toEqual({
    id: 1,
    stock: 1,
    twins: [{ id: 1, stock: 1 }],
  });
});

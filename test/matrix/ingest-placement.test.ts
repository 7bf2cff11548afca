// Ingest pipelines that put documents elsewhere than Rowtide sends them. opensearch.test.ts has an account that may not
// simulate them.
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { BulkWriter } from '../../src/elasticsearch/bulk-writer.js';
import { Bulk } from '../../src/elasticsearch/bulk.js';
import { SearchClient } from '../../src/elasticsearch/client.js';
import { MisplacedError } from '../../src/elasticsearch/ingest-pipeline.js';
import { Placement } from '../../src/elasticsearch/placement.js';
import { Bytes } from '../../src/support/bytes.js';
import { eventually } from '../helpers/eventually.js';
import { cleanOutput } from '../helpers/refusals.js';
import { ask } from '../helpers/search.js';
import { openShop } from '../helpers/shop.js';
import { SinkProxy } from '../helpers/sink-proxy.js';
import { startRocketMq, startSink, type Sink } from '../servers/index.js';

let sink: Sink;
let pipelines = 0;

beforeAll(async () => {
  sink = await startSink('opensearch-3');
  await ask(sink, 'PUT', '/elsewhere-1', { aliases: { elsewhere: {} } });
});
afterAll(() => sink?.destroy());

const define = (name: string, processors: object[]) => ask(sink, 'PUT', `/_ingest/pipeline/${name}`, { processors });
const script = (source: string) => ({ script: { source } });

async function newPipeline(...processors: object[]) {
  const name = `pipeline${++pipelines}`;
  await define(name, processors);
  return name;
}

async function idsIn(index: string) {
  await ask(sink, 'POST', `/${index}/_refresh`);
  type Found = { hits: { hits: { _id: string }[] } };
  const { hits } = await ask<Found>(sink, 'GET', `/${index}/_search?size=1000&_source=false`);
  return hits.hits.map(({ _id }) => _id).sort();
}

describe('before anything is written', () => {
  test.each([
    ['_routing', { set: { field: '_routing', value: '{{name}}' } }, (pipeline: string) => ({ pipeline })],
    ['_id', script("ctx._id = 'sku-' + ctx.id"), (name: string) => ({ settings: { default_pipeline: name } })],
    ['_routing', script("ctx._routing = 'r'"), (name: string) => ({ settings: { final_pipeline: name } })],
    ['_index', { set: { field: '_index', value: 'elsewhere' } }, (pipeline: string) => ({ pipeline })],
  ])('check and the start refuse a pipeline that changes %s by %j', async (field, processor, keysFor) => {
    const pipeline = await newPipeline(processor);
    const shop = await openShop({ sink, index: keysFor(pipeline) });
    const refusal = new RegExp(`ingest pipeline ${pipeline} changes the ${field} of[^]*leave _id`);
    const checked = await shop.command('check');
    expect([checked.code, cleanOutput(checked)]).toEqual([1, expect.stringMatching(refusal)]);
    await expect(shop.follower.start()).rejects.toThrow(refusal);
    expect(await shop.physical()).toEqual([]);
  });

  test('so is one that a template gives the index', async () => {
    const shop = await openShop({ sink });
    const settings = { default_pipeline: await newPipeline(script("ctx._id = 'x' + ctx._id")) };
    await ask(sink, 'PUT', `/_index_template/${shop.name}`, {
      index_patterns: [`${shop.name}-*`],
      template: { settings },
    });
    await expect(shop.follower.start()).rejects.toThrow(/changes the _id/);
  });

  test('one that sets the id and the routing that the documents have is taken', async () => {
    const pipeline = await newPipeline(script('ctx._id = ctx.id.toString(); ctx._routing = ctx.stock.toString()'));
    const shop = await openShop({ sink, index: { pipeline, routing: 'stock', settings: { number_of_shards: 2 } } });
    await shop.follower.sync();
    await shop.sql('UPDATE item SET stock = id; DELETE FROM item WHERE id = 2');
    await shop.follower.sync();
    expect(await idsIn(shop.name)).toEqual(['1', '3', '4', '5']);
    expect(shop.follower.logged(/held|resync/)).toEqual([]);
  });
});

describe('while it runs', () => {
  // Only rows beyond the first twenty are concerned, so no simulation shows it, and the writes are tried again.
  test.each([
    ['default_pipeline', 1, "ctx._routing = 'r'"],
    ['final_pipeline', 3, "ctx._routing = 'r'"],
    ['default_pipeline', 3, "ctx._id = 'sku-' + ctx.id"],
    ['default_pipeline', 1, 'ctx._id = (ctx.id - 20).toString()'],
    ['default_pipeline', 1, "ctx._index = 'elsewhere'"],
    ['default_pipeline', 1, "ctx._index = 'nowhere'"],
    ['final_pipeline', 1, "ctx._index = 'elsewhere'"],
  ])('a %s on %i shards with %s holds the index until it is mended', async (setting, shards, source) => {
    const shop = await openShop({ sink, rows: 60, index: { settings: { number_of_shards: shards } } });
    const { follower, name } = shop;
    await follower.sync();
    const ids = await idsIn(name);
    const pipeline = await newPipeline(script(`if (ctx.id > 20) { ${source} }`));
    await ask(sink, 'PUT', `/${name}/_settings`, { [setting]: pipeline });

    await shop.sql('UPDATE item SET stock = 1 WHERE id > 20');
    await expect(follower.sync(30_000)).rejects.toThrow(/is held: An ingest pipeline changes the[^]*leave _id/);
    await expect(follower.ask('verify', { repair: true })).rejects.toThrow(/is held/);
    await eventually(async () => expect(await idsIn(name)).toEqual(ids));

    await shop.sql('DELETE FROM item WHERE id = 60');
    await define(pipeline, []);
    expect(await follower.sync(30_000)).toEqual({ deadLetters: 0 });
    expect(await shop.differences()).toEqual([]);
    expect(await follower.ask('verify', {})).toMatchObject([{ rows: 59, differences: [] }]);
  });

  test.each([1, 3])('a repair deletes nothing from %i shards whose documents are all misplaced', async (shards) => {
    const shop = await openShop({ sink, rows: 60, index: { settings: { number_of_shards: shards } } });
    const { follower, name } = shop;
    await follower.sync();
    const pipeline = await newPipeline(script("if (ctx.id > 20) ctx._routing = 'r'"));
    await ask(sink, 'POST', `/${name}/_delete_by_query`, { query: { range: { id: { gt: 20 } } } });
    await ask(sink, 'PUT', `/${name}/_settings`, { default_pipeline: pipeline });
    for (let id = 21; id <= 60; id++) await ask(sink, 'PUT', `/${name}/_doc/${id}`, { id });
    const ids = await idsIn(name);

    await expect(follower.ask('verify', { repair: true })).rejects.toThrow(/is held/);
    expect(await idsIn(name)).toEqual(ids);
  });

  test('an index without a pipeline has none of its documents fetched back', async () => {
    const proxy = await SinkProxy.start(sink.url);
    onTestFinished(() => proxy.close());
    const shop = await openShop({ sink, pipeline: { sink: { url: proxy.url }, verify: 'off' } });
    const answers: string[] = [];
    proxy.edit = (text) => (answers.push(text), text);
    await shop.follower.sync();
    await shop.sql('UPDATE item SET stock = 1');
    await shop.follower.sync();
    expect(answers.filter((text) => text.includes('"result":"updated"'))).not.toEqual([]);
    expect(answers.filter((text) => /"docs":\[|"_id"/.test(text))).toEqual([]);
  });

  test('a write that the failure of another stops leaves no stray copy either', async () => {
    const ingestPipeline = await newPipeline(script("ctx._id = 'sku-' + ctx._id"));
    await ask(sink, 'PUT', '/stopped-1', { aliases: { stopped: {} } });
    const client = new SearchClient({ nodes: [sink.url], timeoutMs: 60_000 }, pino({ enabled: false }));
    onTestFinished(() => client.close());
    const bulkWriter = new BulkWriter(client);
    const placement = new Placement(bulkWriter, { alias: 'stopped', ingestPipeline, onUnknownOutcome() {} });
    const stop = new AbortController();
    const write = (version: number) =>
      placement.write(new Bulk([{ id: `${version}`, version, source: Bytes.of('{}') }]), stop.signal);
    await expect(write(1)).rejects.toThrow(MisplacedError);

    const send = bulkWriter.write.bind(bulkWriter);
    bulkWriter.write = (...args) => send(...args).finally(() => stop.abort());
    await expect(write(2)).rejects.toThrow();
    expect(await idsIn('stopped')).toEqual([]);
  });

  test('on RocketMQ, the leader holds the index for what an indexer has met', async () => {
    const server = await startRocketMq({ routes: ['placed_placed'] });
    onTestFinished(() => server.destroy());
    const shop = await openShop({ sink, rows: 60 });
    const broker = { rocketmq: { endpoints: server.endpoint, namespace: 'placed' } };
    const { files } = shop.follower;
    files.rewrite({ ...shop.contents(), broker, indexes: { placed: { table: 'item' } } });
    await files.sync();
    const ids = await idsIn('placed');
    const pipeline = await newPipeline(script("if (ctx.id > 20) ctx._id = 'sku-' + ctx.id"));
    await ask(sink, 'PUT', '/placed/_settings', { default_pipeline: pipeline });
    const [leader] = [files.run('--role', 'capture'), files.run('--role', 'index')];
    await leader.waitForLog('Following the binlog');

    await shop.sql('UPDATE item SET stock = 1');
    const waited = await shop.command('wait');
    expect([waited.code, cleanOutput(waited)]).toEqual([1, expect.stringMatching(/is held: An ingest pipeline/)]);
    await eventually(async () => expect(await idsIn('placed')).toEqual(ids));

    await define(pipeline, []);
    await leader.waitForLog('The index is no longer held');
    expect((await shop.command('wait')).code).toBe(0);
    expect(await shop.differences({ index: 'placed' })).toEqual([]);
  });
});

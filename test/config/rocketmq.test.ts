import { expect, test } from 'vitest';
import { routeOf, stateIndexOf } from '../../src/cluster/names.js';
import { gcDeletesMs } from '../../src/elasticsearch/mappings.js';
import { loadConfig } from '../../src/config/config.js';
import { startPipeline, UsageError, type PipelineInput } from '../../src/index.js';

const base = {
  source: { url: 'mysql://u@127.0.0.1/shop' },
  sink: { url: 'http://127.0.0.1' },
  indexes: { a: { table: 'a' } },
};
const withRocketMq = (rocketmq: object, name?: string) =>
  loadConfig({ ...base, name, broker: { rocketmq } } as PipelineInput);

test.each([['a:1; [::1]:2'], ['a:1,[::1]:2;'], [['a:1', '[::1]:2']]])(
  'endpoints can be given as %j',
  async (endpoints) => {
    expect((await withRocketMq({ endpoints }, 'shop')).rocketmq).toMatchObject({
      endpoints: ['a:1', '[::1]:2'],
      namespace: 'shop',
    });
  },
);

test.each([
  [{ endpoints: 'mq' }, /broker\.rocketmq\.endpoints is not host:port/],
  [{ endpoints: 'mq:99999' }, /endpoints is not host:port/],
  [{ endpoints: 'grpc://me:hunter2@mq:8081' }, /endpoints is not host:port/],
  [{ endpoints: 'mq:1', namespace: 'a.b' }, /namespace cannot begin the name of a topic/],
  [{ endpoints: 'mq:1', secretKey: 'hunter2' }, /Give both accessKey/],
  [{ endpoints: 'mq:1', accessKey: 'me' }, /Give both accessKey/],
  [{ endpoint: 'mq:1' }, /Did you mean endpoints/],
])('%j is refused', async (rocketmq, message) => {
  const error = await withRocketMq(rocketmq).catch((thrown) => thrown);
  expect(error).toBeInstanceOf(UsageError);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain('hunter2');
});

test('a role needs RocketMQ', async () => {
  await expect(startPipeline(base, { role: 'index' })).rejects.toThrow(/The role index needs RocketMQ/);
});

test('any pipeline and index get names that RocketMQ and the sink take, and that stay apart', async () => {
  const { namespace } = (await withRocketMq({ endpoints: 'mq:1' }, 'Café.v2')).rocketmq!;
  const routes = ['a.b', 'a-b', 'a+b', 'é', 'è', 'x'.repeat(200), 'x'.repeat(201)].map((index) =>
    routeOf(namespace, index),
  );
  expect(new Set(routes).size).toBe(routes.length);
  for (const route of routes) expect(route).toMatch(/^[\w-]{1,81}$/);
  expect(stateIndexOf('Films')).toMatch(/^rowtide-state-films-[\da-f]{10}$/);
  expect([routeOf('films', 'actors'), stateIndexOf('films')]).toEqual(['films_actors', 'rowtide-state-films']);
});

test.each([
  [undefined, 60_000],
  ['5m', 300_000],
  ['0', 0],
])('gc_deletes %s is %i ms', (setting, ms) => {
  expect(gcDeletesMs(new Map(setting === undefined ? [] : [['gc_deletes', setting]]))).toBe(ms);
});

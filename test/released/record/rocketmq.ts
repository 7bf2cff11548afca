import assert from 'node:assert';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { startRocketMq } from '../../../scripts/servers/index.js';
import { RocketMqClient } from '../../../src/cluster/client/client.js';
import { adminLinesOf } from '../../../src/cluster/client/mqadmin.js';
import { dumpIndexes, type Fixture, type PipelineFixture } from '../fixture.js';
import { assertHolds, entriesOf, openStudio } from './studio.js';

export interface RocketMqFixture extends PipelineFixture {
  /** By topic, the packs that no indexer has taken, in base64. */
  packs: Record<string, string[]>;
}

const indexes = {
  mqpin_notes: {
    table: 'note',
    mappings: { properties: { amount: { type: 'integer' }, body: { type: 'text', index: false } } },
  },
  mqpin_brands: { table: 'brand', where: "name <> 'hidden'" },
  mqpin_items: { table: 'item' },
};

/** Ends the release's leader while no indexer runs: packs, the pieces of a large row and a reread are waiting. */
export async function recordOnRocketMq(checkout: string, fixture: Fixture) {
  for (const ending of ['killed', 'stopped'] as const) await recordLeader(checkout, fixture, ending);
}

/** Only a leader that is stopped leaves its local state, and only one that is killed leaves an earlier error. */
async function recordLeader(checkout: string, fixture: Fixture, ending: 'killed' | 'stopped') {
  const server = await startRocketMq();
  const topics = Object.keys(indexes).map((index) => `mqpin_${index}`);
  await server.admin(topics.flatMap(adminLinesOf));
  const broker = { rocketmq: { endpoints: server.endpoint, namespace: 'mqpin' } };
  const studio = await openStudio(checkout, 'mqpin', { file: { indexes, broker }, modules: {} });
  const { sessions, start, until } = studio;
  await sessions.run(`
    CREATE TABLE note (id INT PRIMARY KEY, body MEDIUMTEXT, amount BIGINT);
    INSERT INTO note VALUES (1, 'ebb', 1), (2, 'flood', 2), (3, 'too much', 3000000000);
    CREATE TABLE brand (id INT PRIMARY KEY, name VARCHAR(20));
    INSERT INTO brand VALUES (1, 'Tern'), (2, 'Gull');
    CREATE TABLE orders (id INT PRIMARY KEY);
    INSERT INTO orders VALUES (1), (2);
    CREATE TABLE item (id INT PRIMARY KEY, order_id INT, FOREIGN KEY (order_id) REFERENCES orders (id) ON DELETE CASCADE);
    INSERT INTO item VALUES (1, 1), (2, 1), (3, 2)`);
  await start('run', '--until-synced').exited;
  const whole = start('run');
  await whole.waitForLog('Following the binlog');
  const lateWrite = await studio.loseWrite('mqpin_notes');
  await whole.stop();
  const lastError = ending === 'killed' ? await studio.failOnce() : undefined;

  const leader = start('run', '--role', 'capture');
  await leader.waitForLog('Following the binlog');
  await sessions.run(`
    UPDATE note SET body = 'neap' WHERE id = 1; DELETE FROM note WHERE id = 2;
    INSERT INTO note VALUES (4, REPEAT('-', 1500000), 4)`);
  await until('mqpin_notes', ({ backlog }) => backlog === 3);
  await sessions.run("LOCK TABLES brand WRITE; UPDATE brand SET name = 'hidden' WHERE id = 1");
  await until('mqpin_brands', ({ rereads }) => rereads > 0);
  await leader.stop(ending === 'killed' ? 'SIGKILL' : 'SIGTERM');
  if (ending === 'stopped') {
    await sessions.run('UNLOCK TABLES; DELETE FROM orders WHERE id = 1');
    const dir = join(studio.dir, '.rowtide/pipeline/keys');
    fixture.saveFolder('leader-keys', dir);
    assertHolds(await entriesOf(checkout, dir), {
      'a stamp': /^stamp 1 /,
      'a filled key record': /^~capture\/record\/.*item.*"isFilled":true/,
      "a key record's buckets": /^~k\/\w+\/0\//,
    });
  }

  const packs: RocketMqFixture['packs'] = {};
  for (const topic of topics) packs[topic] = await drain(server.endpoint, topic);
  const pinned: RocketMqFixture = {
    file: { indexes },
    modules: {},
    history: sessions.history,
    indexes: await dumpIndexes(studio.sink),
    packs,
    hasKeyRecords: ending === 'stopped',
    lateWrite,
    lastError,
  };
  assert(packs.mqpin_mqpin_notes!.length > 0, 'No pack is waiting.');
  const state = pinned.indexes['rowtide-state-mqpin-000001']!.documents.map(
    ({ _id, _source }) => `${_id} ${JSON.stringify(_source)}`,
  );
  assertHolds(state, {
    'the head': /^head\/0 /,
    'owed rereads': /^(head|segment)\/.*owed\//,
    'the pieces of a row': /^piece\//,
    "an indexer's progress": /^lane\//,
    'a dead letter': /^dead-letter\//,
    'a late write with its delete': /^late-write\/.*deletedAt/,
    ...(lastError && { 'the last error': /^error\/0 / }),
  });
  fixture.write(
    ending === 'killed' ? 'rocketmq.json.br' : 'rocketmq-stopped.json.br',
    JSON.stringify(pinned).replaceAll(`"${hostname()}:`, '"recorder:'),
  );
  await Promise.all([studio.close(), server.destroy()]);
}

async function drain(endpoint: string, topic: string) {
  const client = new RocketMqClient({ endpoints: [endpoint], timeoutMs: 30_000 });
  const [group, { signal }] = [`${topic}_indexers`, new AbortController()];
  const bodies: string[] = [];
  // The first long poll of a consumer can come back empty.
  for (let emptyPolls = 0; emptyPolls < 3;) {
    const deliveries = await client.receive(group, topic, { count: 32, invisibleMs: 30_000 }, signal);
    bodies.push(...deliveries.map(({ body }) => body.toString('base64')));
    await client.ack(group, topic, deliveries, signal);
    if (deliveries.length === 0) emptyPolls++;
  }
  client.close();
  return bodies;
}

import { hostname } from 'node:os';
import { startRocketMq } from '../../../scripts/servers/index.js';
import { RocketMqClient } from '../../../src/cluster/client/client.js';
import { adminLinesOf } from '../../../src/cluster/client/mqadmin.js';
import { dumpIndexes, type Fixture, type PipelineFixture } from '../fixture.js';
import { openStudio } from './studio.js';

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
};

/** Kills the release's leader while no indexer runs: packs, the pieces of a large row and a reread are waiting. */
export async function recordOnRocketMq(checkout: string, fixture: Fixture) {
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
    INSERT INTO brand VALUES (1, 'Tern'), (2, 'Gull')`);
  await start('run', '--until-synced').exited;

  const leader = start('run', '--role', 'capture');
  await leader.waitForLog('Following the binlog');
  await sessions.run(`
    UPDATE note SET body = 'neap' WHERE id = 1; DELETE FROM note WHERE id = 2;
    INSERT INTO note VALUES (4, REPEAT('-', 1500000), 4)`);
  await until('mqpin_notes', ({ backlog }) => backlog === 3);
  await sessions.run("LOCK TABLES brand WRITE; UPDATE brand SET name = 'hidden' WHERE id = 1");
  await until('mqpin_brands', ({ rereads }) => rereads > 0);
  await leader.kill();

  const packs: RocketMqFixture['packs'] = {};
  for (const topic of topics) packs[topic] = await drain(server.endpoint, topic);
  const pinned: RocketMqFixture = {
    file: { indexes },
    modules: {},
    history: sessions.history,
    indexes: await dumpIndexes(studio.sink),
    packs,
  };
  fixture.write('rocketmq.json.br', JSON.stringify(pinned).replaceAll(`"${hostname()}:`, '"recorder:'));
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

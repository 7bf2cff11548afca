import { expect, test } from 'vitest';
import { RocketMqClient } from '../../src/cluster/client/client.js';
import { Fixture } from '../released/fixture.js';
import type { RocketMqFixture } from '../released/record/rocketmq.js';
import { restore } from '../released/restore.js';
import type { RocketMqServer } from '../servers/index.js';
import { account } from './cluster.js';

export const releasedRoutes = ['mqpin_mqpin_notes', 'mqpin_mqpin_brands'];

export function releasedSuite(server: () => RocketMqServer) {
  test.each(Fixture.all())('the packs and the state index that $release left are finished', async (fixture) => {
    const pinned = fixture.readJson<RocketMqFixture>('rocketmq.json.br');
    const endpoints = [server().endpoint];
    const broker = { rocketmq: { endpoints, namespace: 'mqpin', ...account } };
    const { pipeline, connection, differences } = await restore(pinned, 'mqpin', { broker });
    const client = new RocketMqClient({ endpoints, credentials: account, timeoutMs: 30_000 });
    for (const [topic, packs] of Object.entries(pinned.packs)) {
      for (const body of packs.map((pack) => Buffer.from(pack, 'base64'))) {
        const { lane } = JSON.parse(body.toString().split('\n')[0]!);
        await client.send(topic, lane, body, new AbortController().signal);
      }
    }
    client.close();

    const first = pipeline.run('--until-synced');
    await first.waitForLog('Dead letter', { index: 'mqpin_notes', id: '3' });
    await first.exited;
    expect(first.logged(/Loading|resync|again/)).toEqual([]);
    expect(await differences('mqpin_notes')).toEqual(['mqpin_notes: 3 is missing']);
    expect(await differences('mqpin_brands')).toEqual([]);

    await connection.query('DELETE FROM note WHERE id = 3');
    await pipeline.sync();
  });
}

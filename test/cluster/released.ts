import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RocketMqClient } from '../../src/cluster/client/client.js';
import { eventually } from '../helpers/eventually.js';
import { Fixture } from '../released/fixture.js';
import type { RocketMqFixture } from '../released/record/rocketmq.js';
import { restore } from '../released/restore.js';
import type { RocketMqServer } from '../servers/index.js';
import { account } from './cluster.js';

export const releasedRoutes = ['mqpin_mqpin_notes', 'mqpin_mqpin_brands', 'mqpin_mqpin_items'];

export function releasedSuite(server: () => RocketMqServer) {
  const leaders = Object.entries({ killed: 'rocketmq.json.br', stopped: 'rocketmq-stopped.json.br' }).flatMap(
    ([ending, name]) => Fixture.having(name).map((fixture) => [ending, fixture.release, fixture, name] as const),
  );
  test.each(leaders)('what a %s leader of %s left is finished', async (_ending, _release, fixture, name) => {
    const pinned = fixture.readJson<RocketMqFixture>(name);
    const endpoints = [server().endpoint];
    const broker = { rocketmq: { endpoints, namespace: 'mqpin', ...account } };
    const { pipeline, connection, differences, renew } = await restore(pinned, 'mqpin', { broker });
    if (pinned.hasKeyRecords) fixture.restoreFolder('leader-keys', join(pipeline.dir, '.rowtide/pipeline/keys'), renew);
    if (pinned.lastError) {
      const { stdout } = await pipeline.start('status', pipeline.file, '--json').exited;
      expect(JSON.parse(stdout).lastError).toEqual(pinned.lastError);
    }
    const client = new RocketMqClient({ endpoints, credentials: account, timeoutMs: 30_000 });
    for (const [topic, packs] of Object.entries(pinned.packs)) {
      for (const body of packs.map((pack) => Buffer.from(pack, 'base64'))) {
        const { lane } = JSON.parse(body.toString().split('\n')[0]!);
        await client.send(topic, lane, body, new AbortController().signal);
      }
    }
    client.close();

    const running = pipeline.run();
    await running.waitForLog('Following the binlog');
    const command = (words: string) => pipeline.start(...words.split(' '), pipeline.file, '--json');
    expect(JSON.parse((await command('wait').exited).stdout)).toMatchObject({ deadLetters: 1 });
    const letters = JSON.parse((await command('dead-letters list').exited).stdout);
    expect(letters).toMatchObject({ total: 1, deadLetters: [{ index: 'mqpin_notes', id: '3' }] });
    for (const index of Object.keys(pinned.file.indexes).filter((each) => each !== 'mqpin_notes'))
      expect(await differences(index)).toEqual([]);
    // A late write has landed, and the delete of its document is repeated every two seconds.
    await eventually(async () => expect(await differences('mqpin_notes')).toEqual(['mqpin_notes: 3 is missing']));
    expect(running.logged(/Loading|resync|again|audit has repaired/)).toEqual([]);

    await connection.query('DELETE FROM note WHERE id = 3');
    expect(JSON.parse((await command('wait').succeeded()).stdout)).toMatchObject({ deadLetters: 0 });
  });
}

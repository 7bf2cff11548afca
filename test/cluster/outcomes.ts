import { expect, test } from 'vitest';
import type { KeyHistory } from '../../src/operations/inspection.js';
import { eventually } from '../helpers/eventually.js';
import { ask } from '../helpers/search.js';
import type { RocketMqServer } from '../servers/index.js';
import { createCluster } from './cluster.js';

export const outcomeRoutes = ['mqgate_mqgate'];

export function outcomeSuite(server: () => RocketMqServer) {
  test.concurrent('a dead letter is retried, and the history is masked and true', async (context) => {
    const cluster = await createCluster(server(), 'mqgate', context);
    const { connection, sink } = cluster;
    await connection.query("CREATE TABLE card (id INT PRIMARY KEY, code TEXT); INSERT INTO card VALUES (1, 'hush0')");
    cluster.writeFile('gate', 'open');
    cluster.writeFile(
      'mask.mjs',
      `import { readFileSync } from 'node:fs';
       export default ({ id, code }) => {
         if (readFileSync(new URL('./ga' + 'te'.trim(), import.meta.url), 'utf8') !== 'open') throw new Error(code);
         return { id, code: code.slice(-1) };
       };`,
    );
    cluster.define({ mqgate: { table: 'card', transform: './mask.mjs' } });
    const [leader, indexer] = [cluster.run('capture'), cluster.run('index')];
    await leader.waitForLog('Leading');
    await cluster.wait();

    cluster.writeFile('gate', 'shut');
    await connection.query("BEGIN; UPDATE card SET code = 'hush1'; UPDATE card SET code = 'hush2'; COMMIT");
    await indexer.waitForLog('A document is now a dead letter');
    cluster.writeFile('gate', 'open');
    await eventually(async () => expect(await ask(sink, 'GET', '/mqgate/_source/1')).toMatchObject({ code: '2' }));
    await cluster.wait();

    const { url } = await leader.waitForLog('Serving the dashboard');
    const { changes } = (await (await fetch(`${url}api/history?index=mqgate&id=1`)).json()) as KeyHistory;
    expect(changes[0]).toMatchObject({ op: 'read', delivery: 'delivered' });
    expect(changes.filter(({ op }) => op === 'update')).toMatchObject([
      { delivery: 'rejected', fields: [{ after: '"2"' }] },
      { delivery: 'replaced', fields: [{ after: '"1"' }] },
    ]);
    expect(JSON.stringify(changes) + leader.stderr + indexer.stderr).not.toContain('hush');
  });
}

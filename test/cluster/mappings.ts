import { expect, test } from 'vitest';
import { ask } from '../helpers/search.js';
import type { RocketMqServer } from '../servers/index.js';
import { createCluster } from './cluster.js';

export const mappingRoutes = ['mqtypes_mqgenerated', 'mqtypes_mqmapped'];

export function mappingSuite(server: () => RocketMqServer) {
  test.concurrent(
    'a new type of a column reindexes a generated index, and no indexer cuts a value',
    async (context) => {
      const cluster = await createCluster(server(), 'mqtypes', context);
      const { connection, sink } = cluster;
      await connection.query('CREATE TABLE t (id INT PRIMARY KEY, v INT); INSERT INTO t VALUES (1, 0), (2, 0)');
      const mappings = { properties: { v: { type: 'long' } } };
      cluster.define({ mqgenerated: { table: 't' }, mqmapped: { table: 't', mappings } });
      await Promise.all([cluster.run('capture').waitForLog('Leading'), cluster.run('index').waitForLog('Indexing')]);
      await cluster.wait();

      await connection.query('ALTER TABLE t MODIFY v DECIMAL(4, 2); UPDATE t SET v = 9.99 WHERE id = 1');
      await cluster.command('wait', '--timeout', '120');
      const count = (index: string, query: object) => ask(sink, 'POST', `/${index}/_count`, { query });
      expect(await count('mqgenerated', { range: { v: { gt: 9.5 } } })).toMatchObject({ count: 1 });
      expect(Object.keys(await ask<object>(sink, 'GET', '/mqgenerated-0*/_alias'))).toEqual(['mqgenerated-000002']);
      expect(await count('mqmapped', { term: { v: 9 } })).toMatchObject({ count: 0 });
      expect((await cluster.status()).indexes).toMatchObject([
        { name: 'mqgenerated', deadLetters: 0, conflicts: [] },
        { name: 'mqmapped', deadLetters: 1, conflicts: [] },
      ]);
    },
  );
}

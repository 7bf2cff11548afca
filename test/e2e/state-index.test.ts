import { pino } from 'pino';
import { expect, test } from 'vitest';
import { SearchClient } from '../../src/elasticsearch/client.js';
import { StateIndex } from '../../src/elasticsearch/state-index.js';
import { sharedSink } from '../servers/index.js';

test('only an answer of the sink ends its outage, and a call that asks nothing does not', async () => {
  const { signal } = new AbortController();
  const client = new SearchClient({ nodes: [sharedSink().url], timeoutMs: 60_000 }, pino({ enabled: false }));
  const shelf = new StateIndex(client, 'state-index-test');
  client.outage.report('away');
  expect([await shelf.read([], signal), await shelf.write([], signal)]).toEqual([[], []]);
  expect(client.outage.current).toMatchObject({ reason: 'away' });

  expect(await shelf.read(['head/0'], signal)).toEqual([undefined]);
  expect(client.outage.current).toBeUndefined();
  await client.close();
});

import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import type { Broker } from 'rowtide/broker';
import { expect, test } from 'vitest';
import { loadBook } from '../../../examples/matching-engine/book-store.js';
import { matcherGroup, readResults, submit } from '../../../examples/matching-engine/exchange.js';
import { matchOrders } from '../../../examples/matching-engine/matcher.js';
import { generateTickets } from '../../../examples/matching-engine/order-generator.js';
import { noCheck, openExchange, scratchDir } from './support.js';

const doomedMatcher = fileURLToPath(new URL('./doomed-matcher.ts', import.meta.url));
const tickets = generateTickets(600, 7);

async function stateOf(broker: Broker) {
  const { trades, setAside } = await readResults(broker);
  return {
    trades,
    tradeCount: [...trades.values()].flat().length,
    setAside: setAside.map(({ line, reason }) => ({ line, reason })),
    books: new Map([...trades.keys()].map((instrument) => [instrument, loadBook(broker, instrument)])),
  };
}

test('SIGKILL before, during and after commits leaves exactly the trades of an undisturbed run', async () => {
  const undisturbed = await openExchange();
  await submit(undisturbed, tickets);
  await matchOrders(undisturbed, noCheck);
  const expected = await stateOf(undisturbed);

  const dir = scratchDir();
  let broker = await openExchange({ dir });
  await submit(broker, tickets);
  let tradesSoFar = 0;

  for (const point of ['before', 'after', 'during', 'after']) {
    await broker.close();
    const child = spawnSync(process.execPath, ['--import', 'tsx', doomedMatcher, dir, point, '20']);
    expect(child.signal, String(child.stderr)).toBe('SIGKILL');

    broker = await openExchange({ dir });
    const { trades, tradeCount } = await stateOf(broker);
    expect(tradeCount).toBeGreaterThan(tradesSoFar);
    expect(tradeCount).toBeLessThan(expected.tradeCount);
    tradesSoFar = tradeCount;
    for (const [instrument, tape] of trades) {
      expect(tape).toEqual(expected.trades.get(instrument)!.slice(0, tape.length));
    }
    if (point === 'after') expect(await tradedButUnacknowledged(broker)).not.toEqual([]);
  }

  await matchOrders(broker, noCheck);
  expect(await stateOf(broker)).toEqual(expected);
});

/** The orders that will be delivered again although their trades are stored. */
async function tradedButUnacknowledged(broker: Broker): Promise<string[]> {
  const ids: string[] = [];
  for (const tape of (await readResults(broker)).trades.values()) {
    const { buy, sell } = tape.at(-1)!;
    const { id } = buy.sequence > sell.sequence ? buy : sell;
    const [message] = await broker.findMessagesByKey('orders', id);
    const delivery = message!.deliveries.find(({ consumerGroup }) => consumerGroup === matcherGroup);
    if (delivery!.state === 'ready') ids.push(id);
  }
  return ids;
}

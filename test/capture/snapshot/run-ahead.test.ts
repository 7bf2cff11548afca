import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { deferred } from '../../../src/broker/deferred.js';
import { RunAhead } from '../../../src/capture/snapshot/run-ahead.js';

/** Adds chunks, each of which the index applies only once this many more have been published. */
async function load(runAhead: RunAhead, chunks: number, lag: number) {
  const pending = Array.from({ length: chunks }, () => deferred());
  for (const [at, { promise }] of pending.entries()) {
    const added = runAhead.add(promise);
    pending[at - lag]?.resolve();
    await added;
    await nextTurn();
  }
  for (const { resolve } of pending) resolve();
  await nextTurn();
}

test('a fourth chunk waits for the first', async () => {
  const runAhead = new RunAhead({ least: 10, most: 100 });
  const first = deferred();
  for (const applied of [first.promise, Promise.resolve(), Promise.resolve()]) await runAhead.add(applied);
  let mayGoOn = false;
  const fourth = runAhead.add(Promise.resolve()).then(() => (mayGoOn = true));
  await nextTurn();
  expect(mayGoOn).toBe(false);
  first.resolve();
  await fourth;
});

test('chunks shrink while the index is the limit, and grow back when it keeps up', async () => {
  const runAhead = new RunAhead({ least: 10, most: 100 });
  await load(runAhead, 20, 1);
  expect(runAhead.rows).toBe(100);
  await load(runAhead, 20, 3);
  expect(runAhead.rows).toBe(10);
  await load(runAhead, 20, 1);
  expect(runAhead.rows).toBe(100);
});

test('a chunk is never larger than the pipeline file says', async () => {
  const runAhead = new RunAhead({ least: 1500, most: 7 });
  await load(runAhead, 20, 3);
  expect(runAhead.rows).toBe(7);
});

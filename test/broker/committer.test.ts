import { setImmediate as nextTurn } from 'node:timers/promises';
import { afterEach, expect, test, vi } from 'vitest';
import { Committer, type StoreChange } from '../../src/broker/storage/committer.js';
import { Store } from '../../src/broker/storage/store.js';
import { eventually, scratchDir } from './support/harness.js';

const silent = { debug() {}, info() {}, warn() {}, error() {} };
const put = (key: string): StoreChange => ({ write: (transaction) => transaction.put(Buffer.from(key), Buffer.of(1)) });

afterEach(() => vi.useRealTimers());

test.each([
  ['the next commit', (committer: Committer) => committer.commit(put('send').write), ['progress', 'send']],
  ['a call that waits for it', (committer: Committer) => committer.progressFlushed(), ['progress']],
  ['a close', (committer: Committer) => committer.close(), ['progress']],
  ['the end of its delay', () => vi.advanceTimersByTime(10), ['progress']],
])('progress has no commit of its own until %s', async (_, cause, keys) => {
  const store = new Store(scratchDir());
  const writes = vi.spyOn(store, 'write');
  const committer = new Committer(store, silent);
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  committer.includeProgress(put('progress'));
  for (let turn = 0; turn < 3; turn++) await nextTurn();
  expect(writes).not.toHaveBeenCalled();

  await cause(committer);
  vi.useRealTimers();
  await eventually(() => expect(store.get(Buffer.from('progress'))).toEqual(Buffer.of(1)));
  expect(writes.mock.calls.map(([written]) => written.map(({ key }) => String(key)))).toEqual([keys]);
  await committer.close();
  await store.close();
});

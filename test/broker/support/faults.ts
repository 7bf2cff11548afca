import { onTestFinished, vi } from 'vitest';
import type { MemoryLimits } from '../../../src/broker/consuming/scheduler.js';
import { memoryLimits } from '../../../src/broker/consuming/subscription.js';
import { deferred } from '../../../src/broker/deferred.js';
import { Store } from '../../../src/broker/storage/store.js';

const realWrite = Store.prototype.write;
const realLimits = { ...memoryLimits };

/** Makes memory scarce for the consumers that attach from now on. */
export function useMemoryLimits(limits: Partial<MemoryLimits>): void {
  Object.assign(memoryLimits, limits);
  onTestFinished(() => void Object.assign(memoryLimits, realLimits));
}

/** Runs `before` ahead of each write to the store, until the returned function is called. If it throws, the write fails. */
export function beforeWrites(before: () => unknown): () => void {
  const spy = vi.spyOn(Store.prototype, 'write').mockImplementation(async function (this: Store, writes) {
    await before();
    return realWrite.call(this, writes);
  });
  const restore = (): void => spy.mockRestore();
  onTestFinished(restore);
  return restore;
}

export function failWrites(): () => void {
  return beforeWrites(() => Promise.reject(new Error('No space left on device')));
}

/** Stalls the next write, until it is let through or failed. Later writes are left alone. */
export function holdWrites(): { reached: Promise<void>; release: () => void; fail: () => void } {
  const [reached, released] = [deferred(), deferred()];
  const restore = beforeWrites(() => {
    restore();
    reached.resolve();
    return released.promise;
  });
  return { reached: reached.promise, release: released.resolve, fail: () => released.reject(new Error('I/O error')) };
}

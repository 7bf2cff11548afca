import { open, type RootDatabase } from 'lmdb';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Bytes } from '../../support/bytes.js';
import { messageOf } from '../../support/errors.js';
import { storeDamaged } from '../errors.js';
import type { KeyRange } from './keys.js';

export interface StoreEntry {
  key: Buffer;
  value: Buffer;
}

/** A write without a value removes its key. */
export interface StoreWrite {
  key: Buffer;
  value: Buffer | undefined;
}

const causeTimeoutMs = 100;

/** JSON writes Infinity as null, and no record has a null of its own. */
export function decodeRecord<T>(value: Buffer): T {
  return JSON.parse(value.toString(), (_, field: unknown) => field ?? Infinity) as T;
}

/** Sorted keys and values with atomic, durable writes. The only file that knows LMDB. */
export class Store {
  private readonly db: RootDatabase<Buffer, Buffer>;

  constructor(dir: string) {
    const path = join(dir, 'store.mdb');
    try {
      this.db = open({
        path,
        encoding: 'binary',
        keyEncoding: 'binary',
        // With overlapping syncs a commit resolves before it is on disk.
        overlappingSync: false,
        // The committer makes the batches. A failed batch of lmdb's own would be an unhandled rejection.
        eventTurnBatching: false,
      });
    } catch (error) {
      if (!/MDB_(INVALID|CORRUPTED|PAGE_NOTFOUND)/.test(messageOf(error))) throw error;
      throw storeDamaged(`${path} cannot be read: ${messageOf(error)}`, error);
    }
  }

  get(key: Buffer): Buffer | undefined {
    return this.db.getBinary(key);
  }

  getRecord<T>(key: Buffer): T | undefined {
    const value = this.get(key);
    return value && decodeRecord<T>(value);
  }

  /** Adds a value to `out` with no buffer in between. */
  appendTo(out: Bytes, key: Buffer): void {
    const borrowed = this.db.getBinaryFast(key);
    // This is a larger buffer with a false `length`, which misleads `Buffer.copy`.
    if (borrowed) out.appendBuffer(borrowed, 0, borrowed.length);
  }

  firstKey(range: KeyRange): Buffer | undefined {
    for (const key of this.db.getKeys({ ...range, limit: 1 })) return key;
    return undefined;
  }

  keys(range: KeyRange): Iterable<Buffer> {
    return this.db.getKeys({ ...range });
  }

  entries(range: KeyRange): Iterable<StoreEntry> {
    return this.db.getRange({ ...range });
  }

  /** Resolves once all of the writes are on disk; if it rejects, none is. Only one call may run at a time. */
  async write(writes: readonly StoreWrite[]): Promise<void> {
    try {
      await this.db.batch(() => {
        for (const { key, value } of writes) void (value ? this.db.put(key, value) : this.db.remove(key));
      });
    } catch (error) {
      // lmdb gives the cause through a second promise, which for a few error numbers never settles.
      await Promise.race([(error as { commitError?: Promise<never> }).commitError, sleep(causeTimeoutMs)]);
      throw error;
    }
  }

  /** Throws if LMDB has given up, as after a failed write of its root page. A write would then never settle. */
  checkHealth(): void {
    this.db.resetReadTxn();
    this.db.doesExist(Buffer.of(0));
  }

  close(): Promise<void> {
    return this.db.close();
  }
}

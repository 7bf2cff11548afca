/**
 * The part of a leader's state that is too large for the state index. It lies in a store on this machine.
 *
 * It cannot commit with the checkpoint, so it is trusted only after an orderly end. The leader then notes in it which
 * checkpoint it goes with, and puts it aside. The next leader on this machine takes it over if the checkpoint is still
 * that one. Any other starts with an empty store.
 */
import { mkdirSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';
import type { Entries } from '../../broker/record-batches.js';
import { keys } from '../../broker/storage/keys.js';
import { stateEntries } from '../../broker/storage/state-entries.js';
import { Store } from '../../broker/storage/store.js';
import { explainSystemError } from '../../support/errors.js';

/** docs/formats.md describes it. */
const format = 1;
const stampKey = keys.state('stamp');

export class LocalState {
  private store: Store | undefined;
  private written: Promise<void> = Promise.resolve();

  /**
   * @param dir of this leader alone
   * @param restingDir where it lies between leaders
   */
  constructor(
    private readonly dir: string,
    private readonly restingDir: string,
  ) {}

  /** @param stamp names the rest of the state as it is now */
  async takeOver(stamp: string): Promise<void> {
    try {
      mkdirSync(path.dirname(this.dir), { recursive: true, mode: 0o700 });
      renameSync(this.restingDir, this.dir);
      this.store = new Store(this.dir);
      if (this.store.get(stampKey)?.toString() === `${format} ${stamp}`) return;
    } catch {
      // There is none, or it is damaged. What it held is read from the source again.
    }
    await this.store?.close();
    this.store = undefined;
    rmSync(this.dir, { recursive: true, force: true });
  }

  read(key: string): string | undefined {
    return this.store?.get(keys.state(key))?.toString();
  }

  list(prefix: string, after: string | undefined): Iterable<[key: string, value: string]> {
    return this.store ? stateEntries(this.store, prefix, after) : [];
  }

  /** Writes are stored in the order of the calls. After one has failed, all do. */
  write(entries: Entries): Promise<void> {
    const writes = Object.entries(entries).map(([key, value]) => ({
      key: keys.state(key),
      value: value === null ? undefined : Buffer.from(value),
    }));
    if (!this.store) mkdirSync(this.dir, { recursive: true, mode: 0o700 });
    const store = (this.store ??= new Store(this.dir));
    return (this.written = this.written.then(() =>
      store.write(writes).catch((error: unknown) => Promise.reject(explainSystemError(error, this.dir) as Error)),
    ));
  }

  /** @param stamp of the rest of the state, if every commit has been stored there too */
  async close(stamp: string | undefined): Promise<void> {
    const { store } = this;
    if (!store) return;
    const stamping = this.written.then(() =>
      store.write([{ key: stampKey, value: Buffer.from(`${format} ${stamp}`) }]),
    );
    const isWhole = await stamping.then(
      () => stamp !== undefined,
      () => false,
    );
    this.store = undefined;
    await store.close();
    if (!isWhole) return;
    rmSync(this.restingDir, { recursive: true, force: true });
    renameSync(this.dir, this.restingDir);
  }
}

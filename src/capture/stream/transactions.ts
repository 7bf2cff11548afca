/**
 * Guarantees that a transaction of any size is published exactly once, in bounded memory, and only if it commits.
 *
 * Effects gather in the spool, which moves to a file beyond 1 MiB. Such a file is published block by block, and each
 * checkpoint names the next block. So is a small transaction that turns out to set off a large cascade.
 * The file of a prepared XA transaction is kept, across restarts, until its outcome.
 * Where the effects are not all that a transaction did, a resync makes up for the rest.
 */
import { createHash } from 'node:crypto';
import { beforeAll } from '../../model/version.js';
import { Bytes } from '../../support/bytes.js';
import type { KeyRecords } from '../cascade/key-records.js';
import type { IndexCapture } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import type { SavedState } from '../publish/saved-state.js';
import type { Sequencer } from '../publish/sequencer.js';
import type { StreamProgress } from '../publish/stream-progress.js';
import { Spool, type SealedSpool } from './spool.js';

/** An XA transaction between its prepare and its outcome, which can be restarts apart. */
interface Prepared extends Omit<SealedSpool, 'file'> {
  file?: string;
  /** Why its effects are not the whole of what it did. */
  gap?: string;
}

export interface TransactionsParts {
  sequencer: Sequencer;
  state: SavedState;
  progress: StreamProgress;
  publisher: Publisher;
  outbox: Outbox;
  indexes: ReadonlyMap<string, IndexCapture>;
  records: KeyRecords;
}

export class Transactions {
  readonly spool: Spool;
  /** Whether the binlog rolls back some of the open transaction's row events. */
  needsReread = false;
  /** Set when the open transaction changed rows that no event shows. */
  gap: string | undefined;
  /** Whether events of the open transaction were dropped, for a resync to make up for. */
  isPartlyDropped = false;
  /** How many prepared transactions have committed since the start. */
  xaCommits = 0;
  private begunAt = beforeAll;
  private readonly prepared: Map<string, Prepared>;
  /** Files that can go once the state that no longer names them is stored. */
  private spent: string[] = [];

  constructor(
    spoolDir: string,
    private readonly parts: TransactionsParts,
  ) {
    const { state, progress } = parts;
    this.spool = new Spool(spoolDir);
    this.prepared = state.load<Prepared>('xa');
    for (const prepared of this.prepared.values()) {
      if (prepared.file === undefined || this.spool.has(prepared.file)) continue;
      Object.assign(prepared, { file: undefined, gap: 'an XA transaction was prepared under another leader' });
    }
    this.spool.keepOnly([progress.publishing, ...this.prepared.values()].flatMap((sealed) => sealed?.file ?? []));
  }

  /** Whether `finish` has work to do. */
  get isUnfinished(): boolean {
    return this.parts.progress.publishing !== undefined || this.spent.length > 0;
  }

  /** Forgets the open transaction. */
  discard(): void {
    this.spool.clear();
    this.needsReread = this.isPartlyDropped = false;
    this.gap = undefined;
    this.begunAt = this.parts.sequencer.last;
  }

  commit(origin: () => Bytes): void {
    const { spool, needsReread, begunAt: madeAt } = this;
    const { publisher, progress } = this.parts;
    if (this.gap !== undefined) publisher.resyncAll(this.gap);
    let done = spool.isOnDisk ? 0 : undefined;
    if (!spool.isOnDisk && spool.effects.length > 0) {
      done = publisher.publishCommitted(spool.effects, 0, { origin: origin(), madeAt, needsReread });
    }
    if (done !== undefined) {
      const sealed = { file: spool.seal(), version: madeAt, isDoubtful: needsReread };
      progress.beginPublishing(sealed, origin().toString(), done);
    }
    this.discard();
  }

  prepare(xid: string): void {
    const { spool, needsReread } = this;
    const file = spool.isOnDisk || spool.effects.length > 0 ? spool.seal() : undefined;
    // A resync that runs before the commit cannot see the rows that it was to make up for.
    const gap =
      this.gap ?? (this.isPartlyDropped ? 'an XA transaction was prepared across a schema change' : undefined);
    this.remember(keyOf(xid), { file, version: this.begunAt, isDoubtful: needsReread, gap });
    this.discard();
  }

  commitPrepared(xid: string, origin: string, isReplayed: boolean): void {
    this.xaCommits++;
    const prepared = this.prepared.get(keyOf(xid));
    if (!prepared) return this.parts.publisher.resyncAll('an XA transaction committed whose rows were never seen');
    const { file, version, gap } = prepared;
    const needsReread = prepared.isDoubtful || isReplayed;
    if (gap !== undefined) this.parts.publisher.resyncAll(gap);
    for (const index of this.parts.indexes.values()) {
      if (index.state.definedAt > version)
        index.resync('an XA transaction committed that is older than its definition');
    }
    this.parts.records.refill((record) => record.createdAt > version);
    if (file !== undefined) this.parts.progress.beginPublishing({ file, version, isDoubtful: needsReread }, origin);
    this.remember(keyOf(xid), undefined);
  }

  rollBackPrepared(xid: string): void {
    this.drop(keyOf(xid));
  }

  /** For when their outcome may lie in a stretch of the binlog that will never be read. */
  forgetPrepared(): void {
    for (const key of [...this.prepared.keys()]) this.drop(key);
  }

  /** Publishes a spooled transaction in pieces. The checkpoint says how far it has come. */
  async finish(signal: AbortSignal): Promise<void> {
    const { outbox, progress, publisher } = this.parts;
    for (let sealed; (sealed = progress.publishing);) {
      await outbox.room(signal);
      const { file, offset, origin, version: madeAt, isDoubtful: needsReread } = sealed;
      const block = this.spool.readBlock(file, offset);
      if (!block) {
        this.spent.push(file);
        progress.advancePublishing(undefined);
        continue;
      }
      const committed = { origin: Bytes.of(origin), madeAt, needsReread };
      const done = publisher.publishCommitted(block.effects, sealed.done ?? 0, committed);
      progress.advancePublishing(done === undefined ? { offset: block.nextOffset, done: 0 } : { offset, done });
      outbox.commit();
    }
    await outbox.flush(signal);
    for (const file of this.spent.splice(0)) this.spool.remove(file);
  }

  private drop(key: string): void {
    const file = this.prepared.get(key)?.file;
    if (file !== undefined) this.spent.push(file);
    this.remember(key, undefined);
  }

  private remember(key: string, prepared: Prepared | undefined): void {
    if (prepared) this.prepared.set(key, prepared);
    else this.prepared.delete(key);
    this.parts.state.save('xa', key, prepared);
  }
}

function keyOf(xid: string): string {
  return createHash('sha256').update(xid.toLowerCase()).digest('base64url');
}

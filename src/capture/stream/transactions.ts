/**
 * Guarantees that a transaction of any size is published exactly once, in bounded memory, and only if it commits.
 *
 * Effects gather in the spool, which moves to a file beyond 1 MiB. Such a file is published block by block, and each
 * checkpoint names the next block. The file of a prepared XA transaction is kept, across restarts, until its outcome.
 * Where the effects are not all that a transaction did, a resync makes up for the rest.
 */
import { createHash } from 'node:crypto';
import { Bytes } from '../../support/bytes.js';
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
}

export class Transactions {
  readonly spool: Spool;
  /** Whether the binlog rolls back some of the open transaction's row events. */
  needsReread = false;
  /** Set when the open transaction changed rows that no event shows. */
  gap: string | undefined;
  /** Whether events of the open transaction were dropped, for a resync to make up for. */
  isPartlyDropped = false;
  private readonly prepared: Map<string, Prepared>;
  /** Files that can go once the state that no longer names them is stored. */
  private spent: string[] = [];

  constructor(
    spoolDir: string,
    private readonly indexes: IndexCapture[],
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
  }

  commit(origin: () => Bytes): void {
    const { spool, needsReread } = this;
    const { sequencer, progress } = this.parts;
    if (this.gap !== undefined) this.parts.publisher.resyncAll(this.gap);
    if (spool.isOnDisk) {
      progress.beginPublishing(
        { file: spool.seal(), version: sequencer.last, isDoubtful: needsReread },
        origin().toString(),
      );
    } else if (spool.effects.length > 0) {
      this.parts.publisher.publishCommitted(spool.effects, origin(), sequencer.last, needsReread);
    }
    this.discard();
  }

  prepare(xid: string): void {
    const { spool, needsReread } = this;
    const file = spool.isOnDisk || spool.effects.length > 0 ? spool.seal() : undefined;
    // A resync that runs before the commit cannot see the rows that it was to make up for.
    const gap =
      this.gap ?? (this.isPartlyDropped ? 'an XA transaction was prepared across a schema change' : undefined);
    this.remember(keyOf(xid), { file, version: this.parts.sequencer.last, isDoubtful: needsReread, gap });
    this.discard();
  }

  commitPrepared(xid: string, origin: string, isReplayed: boolean): void {
    const prepared = this.prepared.get(keyOf(xid));
    if (!prepared) return this.parts.publisher.resyncAll('an XA transaction committed whose rows were never seen');
    const { file, version, gap } = prepared;
    const needsReread = prepared.isDoubtful || isReplayed;
    if (gap !== undefined) this.parts.publisher.resyncAll(gap);
    for (const index of this.indexes.filter(({ state }) => state.definedAt > version)) {
      this.parts.publisher.resync(index, 'an XA transaction committed that is older than its definition');
    }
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
    const { outbox, progress } = this.parts;
    for (let sealed; (sealed = progress.publishing);) {
      await outbox.room(signal);
      const block = this.spool.readBlock(sealed.file, sealed.offset);
      if (block)
        this.parts.publisher.publishCommitted(
          block.effects,
          Bytes.of(sealed.origin),
          sealed.version,
          sealed.isDoubtful,
        );
      else this.spent.push(sealed.file);
      progress.advancePublishing(block?.nextOffset);
      if (block) outbox.commit();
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

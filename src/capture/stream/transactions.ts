import { createHash } from 'node:crypto';
import { Bytes } from '../../support/bytes.js';
import type { IndexCapture } from '../index-capture.js';
import type { Outbox } from '../publish/outbox.js';
import type { Publisher } from '../publish/publisher.js';
import { Spool, type SealedSpool } from './spool.js';

/** An XA transaction between its prepare and its outcome, which can be restarts apart. */
interface Prepared extends Omit<SealedSpool, 'file'> {
  file?: string;
  /** Why its effects are not the whole of what it did. */
  gap?: string;
}

/** Holds the effects of a transaction until its outcome is known. */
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
    private readonly publisher: Publisher,
    private readonly outbox: Outbox,
  ) {
    this.spool = new Spool(spoolDir);
    this.prepared = outbox.load<Prepared>('xa');
    for (const prepared of this.prepared.values()) {
      if (prepared.file === undefined || this.spool.has(prepared.file)) continue;
      Object.assign(prepared, { file: undefined, gap: 'an XA transaction was prepared under another leader' });
    }
    this.spool.keepOnly([outbox.publishing, ...this.prepared.values()].flatMap((sealed) => sealed?.file ?? []));
  }

  /** Whether `finish` has work to do. */
  get isUnfinished(): boolean {
    return this.outbox.publishing !== undefined || this.spent.length > 0;
  }

  /** Forgets the open transaction. */
  discard(): void {
    this.spool.clear();
    this.needsReread = this.isPartlyDropped = false;
    this.gap = undefined;
  }

  commit(origin: () => Bytes): void {
    const { spool, outbox, needsReread } = this;
    if (this.gap !== undefined) this.publisher.resyncAll(this.gap);
    if (spool.isOnDisk) {
      outbox.publishing = {
        file: spool.seal(),
        version: outbox.version,
        isDoubtful: needsReread,
        origin: origin().toString(),
        offset: 0,
      };
    } else if (spool.effects.length > 0) {
      this.publisher.publishCommitted(spool.effects, origin(), outbox.version, needsReread);
    }
    this.discard();
  }

  prepare(xid: string): void {
    const { spool, needsReread } = this;
    const file = spool.isOnDisk || spool.effects.length > 0 ? spool.seal() : undefined;
    // A resync that runs before the commit cannot see the rows that it was to make up for.
    const gap =
      this.gap ?? (this.isPartlyDropped ? 'an XA transaction was prepared across a schema change' : undefined);
    this.remember(keyOf(xid), { file, version: this.outbox.version, isDoubtful: needsReread, gap });
    this.discard();
  }

  commitPrepared(xid: string, origin: string, isReplayed: boolean): void {
    const prepared = this.prepared.get(keyOf(xid));
    if (!prepared) return this.publisher.resyncAll('an XA transaction committed whose rows were never seen');
    const { file, version, gap } = prepared;
    const needsReread = prepared.isDoubtful || isReplayed;
    if (gap !== undefined) this.publisher.resyncAll(gap);
    for (const index of this.indexes.filter(({ state }) => state.definedAt > version)) {
      this.publisher.resync(index, 'an XA transaction committed that is older than its definition');
    }
    if (file !== undefined) this.outbox.publishing = { file, version, isDoubtful: needsReread, origin, offset: 0 };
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
    const { outbox } = this;
    for (let sealed; (sealed = outbox.publishing);) {
      await outbox.room(signal);
      const block = this.spool.readBlock(sealed.file, sealed.offset);
      if (block)
        this.publisher.publishCommitted(block.effects, Bytes.of(sealed.origin), sealed.version, sealed.isDoubtful);
      else this.spent.push(sealed.file);
      outbox.publishing = block && { ...sealed, offset: block.nextOffset };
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
    this.outbox.save('xa', key, prepared);
  }
}

function keyOf(xid: string): string {
  return createHash('sha256').update(xid.toLowerCase()).digest('base64url');
}

/**
 * Turns effects into messages, and guarantees that a later message always has a higher version.
 *
 * A change is written at once, and its key goes into every open deduplication window. A request is added to what its
 * index is owed. A change of keys is played out, with all its cascades, before the next effect. Effects that were made
 * under an index's former definition are dropped, because the resync for the new one covers them.
 */
import type { Inference } from '../../comparison/brake-state.js';
import { documentId } from '../../model/id.js';
import { writeRowChange } from '../../model/row-change.js';
import type { Sequence } from '../../model/version.js';
import type { Bytes } from '../../support/bytes.js';
import type { CascadePlayer } from '../cascade/cascade-player.js';
import type { IndexCapture } from '../index-capture.js';
import type { OpenWindows } from '../snapshot/deduplication-window.js';
import { keyOfChange, type EffectList } from '../stream/effect-list.js';
import type { CaptureRequest, Change } from '../stream/effect.js';
import type { PendingMessages } from './pending-messages.js';
import type { Sequencer } from './sequencer.js';
import type { StateSets } from './state-sets.js';

/** What an owed reread takes of the disk, generously. They may take half as much as the messages. */
const rereadBytes = 400;
/** Of a transaction that changes more of the sets, as a large cascade does, the rest is left to further commits. */
const setBytesPerCall = 1 << 20;

export interface PublisherParts {
  indexes: ReadonlyMap<string, IndexCapture>;
  cascades: CascadePlayer;
  windows: OpenWindows;
  sequencer: Sequencer;
  messages: PendingMessages;
  sets: StateSets;
}

/** How a transaction's effects are to be taken. */
export interface Committed {
  origin: Bytes;
  /** The version at which the transaction began. */
  madeAt: Sequence;
  /** Whether some effects may have been rolled back. Only the tables can then say which. */
  needsReread: boolean;
}

export class Publisher {
  private readonly maxRereads: number;

  constructor(
    private readonly parts: PublisherParts,
    diskBudgetBytes: number,
  ) {
    this.maxRereads = diskBudgetBytes / 2 / rereadBytes;
  }

  /** @returns how many are done, if it has stopped early. The next call goes on with any cascade that is left. */
  publishCommitted(effects: EffectList, done: number, { origin, madeAt, needsReread }: Committed): number | undefined {
    const { indexes, cascades, windows, sets } = this.parts;
    const maxSetBytes = sets.byteLength + setBytesPerCall;
    const hasRoom = (): boolean => sets.byteLength < maxSetBytes;
    for (let ordinal = done; ; ordinal++) {
      if (cascades.isPlaying) cascades.play(hasRoom, (request) => this.request(request));
      if (cascades.isPlaying) return ordinal;
      if (ordinal >= effects.length) return undefined;
      if (!hasRoom()) return ordinal;
      const effect = effects.at(ordinal);
      if (effect.kind === 'keys') {
        cascades.begin(effect, needsReread);
        continue;
      }
      const index = indexes.get(effect.kind === 'change' ? effect.subject.feed : effect.feed);
      if (!index || index.state.definedAt > madeAt || index.isMuted) continue;
      if (effect.kind !== 'change') this.request(effect);
      else if (needsReread) this.request({ kind: 'document', ...effect.subject, ...keyOfChange(effect) });
      else {
        this.publishChange(index, effect, origin);
        if (windows.size > 0) windows.note(index, index.groupOf(effect));
      }
    }
  }

  publishChange(index: IndexCapture, change: Change, origin: Bytes): void {
    index.isUntouched = false;
    if (index.observers.size > 0) for (const observe of index.observers) observe(documentId(keyOfChange(change).key));
    const records = this.parts.messages.recordsOf(index.spec.topic);
    records.begin();
    index.writeGroup(change, records.bytes);
    records.beginBody();
    writeRowChange(records.bytes, change.subject.heads[change.op], change, this.parts.sequencer.next(), origin);
    records.end();
  }

  request(request: CaptureRequest): void {
    const index = this.parts.indexes.get(request.feed);
    if (!index || index.isMuted) return;
    if (request.kind === 'resync') return index.resync(request.reason);
    if (request.kind === 'probe') return this.parts.cascades.giveUpBelow(index);
    if (this.owesTooMuch(index)) return index.resync('more rows have to be read again than the disk budget can list');
    const { view } = request;
    if (request.kind === 'document') return index.owed.reread({ view, key: request.key, routing: request.routing });
    for (const values of request.values)
      index.owed.reread({ view, path: request.path, columns: request.columns, values });
  }

  /** For changes that no event shows. */
  resyncAll(reason: string, inference?: Inference): void {
    for (const index of this.parts.indexes.values()) index.resync(reason, inference);
    this.parts.cascades.records.refill(() => true);
  }

  /** Only an index that has more than its share is turned away. */
  private owesTooMuch({ owed }: IndexCapture): boolean {
    const { indexes } = this.parts;
    if (owed.rereads.length < this.maxRereads / indexes.size) return false;
    let total = 0;
    for (const index of indexes.values()) total += index.owed.rereads.length;
    return total >= this.maxRereads;
  }
}

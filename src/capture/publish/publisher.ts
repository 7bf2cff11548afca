/**
 * Turns effects into messages, and guarantees that a later message always has a higher version.
 *
 * A change is written at once, and its key goes into every open deduplication window. A request is queued as a reread,
 * or marks its index for a resync. Effects that were made under an index's former definition are dropped, because the
 * resync for the new one covers them.
 */
import type { DocumentKey } from '../../model/id.js';
import { writeRowChange } from '../../model/row-change.js';
import type { Sequence } from '../../model/version.js';
import type { Bytes } from '../../support/bytes.js';
import { probe } from '../cascade/cascade-routes.js';
import type { IndexCapture, IndexView } from '../index-capture.js';
import { maxCascadeDepth, type Lineage, type RereadQueue } from '../reread/reread-queue.js';
import type { TableCatalog } from '../schema/catalog.js';
import type { DeduplicationWindow } from '../snapshot/deduplication-window.js';
import { keyOfChange, type EffectList } from '../stream/effect-list.js';
import type { CaptureRequest, Change, Reread } from '../stream/effect.js';
import type { PendingMessages } from './pending-messages.js';
import type { Sequencer } from './sequencer.js';

export class Publisher {
  readonly windows = new Set<DeduplicationWindow>();

  constructor(
    private readonly indexes: Map<string, IndexCapture>,
    private readonly catalog: TableCatalog,
    private readonly rereads: RereadQueue,
    private readonly sequencer: Sequencer,
    private readonly messages: PendingMessages,
  ) {}

  /**
   * @param madeAt the version at which the effects were made
   * @param needsReread whether some may have been rolled back; only the tables can then say which
   */
  publishCommitted(effects: EffectList, origin: Bytes, madeAt: Sequence, needsReread: boolean): void {
    let queued: Set<string> | undefined;
    for (let ordinal = 0; ordinal < effects.length; ordinal++) {
      const made = effects.at(ordinal);
      const index = this.indexes.get(made.kind === 'change' ? made.subject.feed : made.feed);
      if (!index || index.state.definedAt > madeAt) continue;
      const effect = needsReread && made.kind === 'change' ? rereadOf(made) : made;
      if (effect.kind === 'change') {
        this.publishChange(index, effect, origin);
        if (this.windows.size > 0) this.addToWindows(index, index.groupOf(effect));
      } else {
        const text = JSON.stringify(effect);
        if (queued?.has(text)) continue;
        (queued ??= new Set()).add(text);
        this.request(effect);
      }
      if (effect.kind === 'document' || (effect.kind === 'change' && effect.op === 'insert')) {
        this.suspect(index, effect);
      }
    }
  }

  publishChange(index: IndexCapture, change: Change, origin: Bytes): void {
    index.isUntouched = false;
    if (index.unchanged.size > 0) for (const groups of index.unchanged) groups.delete(index.groupOf(change));
    const records = this.messages.recordsOf(index.spec.topic);
    records.begin();
    index.writeGroup(change, records.bytes);
    records.beginBody();
    writeRowChange(records.bytes, change.subject.heads[change.op], change, this.sequencer.next(), origin);
    records.end();
  }

  request(effect: CaptureRequest, lineage?: Lineage): void {
    const index = this.indexes.get(effect.feed);
    if (!index) return;
    if (effect.kind === 'resync') this.resync(index, effect.reason);
    else if (this.rereads.isFull) this.resync(index, 'more rows have to be read again than the disk budget can list');
    else this.rereads.add(index, effect, lineage);
  }

  resyncAll(reason: string): void {
    for (const index of this.indexes.values()) index.resync(reason);
  }

  /** A resync deletes documents without passing cascades on. So the indexes that this one relays to need one too. */
  resync(index: IndexCapture, reason: string): void {
    for (const affected of this.relayedBy(index).add(index)) affected.resync(reason);
  }

  /** The indexes to which this one relays cascades, through every level. */
  relayedBy(index: IndexCapture): Set<IndexCapture> {
    const targetsOf = (from: IndexCapture): IndexCapture[] =>
      this.catalog.cascadeRoutes.filter(({ relay }) => relay?.index === from).map(({ target }) => target.index);
    const indexes = new Set(targetsOf(index));
    for (const next of indexes) for (const target of targetsOf(next)) indexes.add(target);
    return indexes;
  }

  /** Follows the foreign keys from a row that has vanished with no event. */
  relay(indexView: IndexView, key: DocumentKey, lineage?: Lineage): void {
    const idValues = indexView.idValuesOf(key);
    if (!idValues || idValues.includes(null)) return;
    for (const route of this.catalog.cascadeRoutes.filter(({ relay }) => relay === indexView)) {
      probe(route, (columns) => columns.map((column) => idValues[indexView.view.id.indexOf(column)] ?? ''), {
        add: (request) => this.request(request, lineage),
      });
    }
  }

  private addToWindows(index: IndexCapture, group: string): void {
    for (const window of this.windows) {
      window.add(index, group);
      if (window.isCrowded && window.readers === 0) this.windows.delete(window);
    }
  }

  /**
   * A row that a cascade deleted can be inserted again before the probe has run. The probe then finds the row, and
   * does not learn that its children are gone. So while any probe is outstanding, each insert probes for its children.
   */
  private suspect(index: IndexCapture, effect: Change | (Reread & DocumentKey)): void {
    const depth = this.rereads.probeDepth;
    if (depth === undefined || depth >= maxCascadeDepth) return;
    const key = effect.kind === 'change' ? rereadOf(effect) : effect;
    const indexView = index.views.get(key.view);
    if (indexView) this.relay(indexView, key, { causedAt: this.sequencer.last, depth: depth + 1 });
  }
}

function rereadOf(change: Change): Reread & DocumentKey {
  const { feed: captureName, view } = change.subject;
  return { kind: 'document', feed: captureName, view, ...keyOfChange(change) };
}

import { writeRowChange } from '../../model/row-change.js';
import type { Bytes } from '../../support/bytes.js';
import { probe } from '../cascade/cascade-routes.js';
import type { Catalog } from '../schema/catalog.js';
import { keyOfChange, type EffectList } from '../stream/effect-list.js';
import type { Change, Request, Reread } from '../stream/effect.js';
import type { DocumentKey } from '../capture-spec.js';
import type { Feed, FeedView } from '../index-capture.js';
import type { Outbox } from './outbox.js';
import { maxCascadeDepth, type Lineage, type RereadQueue } from '../reread/reread-queue.js';
import type { Watch } from '../snapshot/deduplication-window.js';

/** Carries out the effects of committed transactions and of reads. */
export class Publisher {
  readonly watches = new Set<Watch>();

  constructor(
    private readonly feeds: Map<string, Feed>,
    private readonly catalog: Catalog,
    private readonly rereads: RereadQueue,
    private readonly outbox: Outbox,
  ) {}

  /**
   * @param madeAt the version at which the effects were made
   * @param isDoubtful whether some may have been rolled back; only the tables can then say which
   */
  publishCommitted(effects: EffectList, origin: Bytes, madeAt: number, isDoubtful: boolean): void {
    let queued: Set<string> | undefined;
    for (let place = 0; place < effects.length; place++) {
      const made = effects.at(place);
      const feed = this.feeds.get(made.kind === 'change' ? made.subject.feed : made.feed);
      if (!feed || feed.state.definedAt > madeAt) continue;
      const effect = isDoubtful && made.kind === 'change' ? rereadOf(made) : made;
      if (effect.kind === 'change') {
        this.publishChange(feed, effect, origin);
        if (this.watches.size > 0) this.showWatches(feed, feed.groupOf(effect));
      } else {
        const text = JSON.stringify(effect);
        if (queued?.has(text)) continue;
        (queued ??= new Set()).add(text);
        this.request(effect);
      }
      if (effect.kind === 'document' || (effect.kind === 'change' && effect.op === 'insert')) {
        this.suspect(feed, effect);
      }
    }
  }

  publishChange(feed: Feed, change: Change, origin: Bytes): void {
    feed.isUntouched = false;
    if (feed.unchanged.size > 0) for (const groups of feed.unchanged) groups.delete(feed.groupOf(change));
    const records = this.outbox.recordsOf(feed.spec.topic);
    records.begin();
    feed.writeGroup(change, records.bytes);
    records.beginBody();
    writeRowChange(records.bytes, change.subject.heads[change.op], change, this.outbox.nextVersion(), origin);
    records.end();
  }

  request(effect: Request, lineage?: Lineage): void {
    const feed = this.feeds.get(effect.feed);
    if (!feed) return;
    if (effect.kind === 'resync') this.resync(feed, effect.reason);
    else if (this.rereads.isFull) this.resync(feed, 'more rows have to be read again than the disk budget can list');
    else this.rereads.add(feed, effect, lineage);
  }

  resyncAll(reason: string): void {
    for (const feed of this.feeds.values()) feed.resync(reason);
  }

  /** A resync drops documents without a word, so the feeds that learn of cascades from them need one too. */
  resync(feed: Feed, reason: string): void {
    for (const affected of this.relayedBy(feed).add(feed)) affected.resync(reason);
  }

  /** The feeds to which this one relays cascades, through every level. */
  relayedBy(feed: Feed): Set<Feed> {
    const targetsOf = (from: Feed): Feed[] =>
      this.catalog.routes.filter(({ relay }) => relay?.feed === from).map(({ target }) => target.feed);
    const feeds = new Set(targetsOf(feed));
    for (const next of feeds) for (const target of targetsOf(next)) feeds.add(target);
    return feeds;
  }

  /** Follows the foreign keys from a row that has vanished with no event. */
  relay(feedView: FeedView, key: DocumentKey, lineage?: Lineage): void {
    const idValues = feedView.idValuesOf(key);
    if (!idValues || idValues.includes(null)) return;
    for (const route of this.catalog.routes.filter(({ relay }) => relay === feedView)) {
      probe(route, (columns) => columns.map((column) => idValues[feedView.view.id.indexOf(column)] ?? ''), {
        add: (request) => this.request(request, lineage),
      });
    }
  }

  private showWatches(feed: Feed, group: string): void {
    for (const watch of this.watches) {
      watch.note(feed, group);
      if (watch.isWorn && watch.readers === 0) this.watches.delete(watch);
    }
  }

  /**
   * A row that a cascade removed can be inserted again before the probe has run. The probe then finds nothing amiss,
   * though the rows below it are gone. So while any probe is outstanding, an insert counts as such a return.
   */
  private suspect(feed: Feed, effect: Change | (Reread & DocumentKey)): void {
    const depth = this.rereads.probeDepth;
    if (depth === undefined || depth >= maxCascadeDepth) return;
    const key = effect.kind === 'change' ? rereadOf(effect) : effect;
    const feedView = feed.views.get(key.view);
    if (feedView) this.relay(feedView, key, { causedAt: this.outbox.version, depth: depth + 1 });
  }
}

function rereadOf(change: Change): Reread & DocumentKey {
  const { feed, view } = change.subject;
  return { kind: 'document', feed, view, ...keyOfChange(change) };
}

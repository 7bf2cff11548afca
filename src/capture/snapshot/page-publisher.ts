/**
 * Publishes what one query has found, but for the documents that its deduplication window has.
 *
 * A reread also puts its own documents into the window. Each shows every change from before the window was opened, and
 * no other read that shares the window is for a later one. So a document that many changes lead to is written once.
 */
import type { FoundDocuments } from '../../documents/found-documents.js';
import type { DocumentKey } from '../../model/id.js';
import type { Bytes } from '../../support/bytes.js';
import type { IndexView } from '../index-capture.js';
import type { Publisher } from '../publish/publisher.js';
import { EffectList } from '../stream/effect-list.js';
import type { Change } from '../stream/effect.js';
import type { DeduplicationWindow } from './deduplication-window.js';

interface Found {
  documents: FoundDocuments;
  ordinal: number;
}

/** Holds one change at a time. */
const scratch = new EffectList();

export class PagePublisher {
  constructor(
    private readonly publisher: Publisher,
    private readonly window: DeduplicationWindow,
    private readonly origin: Bytes,
    private readonly kind: 'reread' | 'snapshot',
  ) {}

  /** Releases the documents. @returns how many were published */
  publishFound(indexView: IndexView, documents: FoundDocuments, passedOver?: boolean[]): number {
    let published = 0;
    for (let ordinal = 0; ordinal < documents.length; ordinal++) {
      if (passedOver?.[ordinal]) continue;
      if (this.publish(indexView, indexView.keyOfFound(documents.texts[ordinal]!), { documents, ordinal })) published++;
    }
    documents.release();
    return published;
  }

  /** @returns false if the document is in the window */
  publishDelete(indexView: IndexView, key: DocumentKey): boolean {
    return this.publish(indexView, key, undefined);
  }

  private publish(indexView: IndexView, key: DocumentKey, found: Found | undefined): boolean {
    const { window } = this;
    const { index, subject } = indexView;
    scratch.clear().addChange(subject, found ? 'read' : 'delete', key, writeFound, undefined, found);
    const change = scratch.at(0) as Change;
    const isNoted = this.kind === 'reread' && indexView.hasOneRowForEachId;
    if (isNoted || window.concerns(index)) {
      const group = index.groupOf(change);
      if (window.has(index, group)) return false;
      if (isNoted) window.add(index, group);
    }
    this.publisher.publishChange(index, change, this.origin);
    return true;
  }
}

function writeFound({ documents, ordinal }: Found, out: Bytes): true {
  documents.write(ordinal, out);
  return true;
}

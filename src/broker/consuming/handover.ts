import { Spares } from '../../support/bytes.js';
import type { Incoming } from '../../transport/transport.js';
import type { BatchResult } from '../consume-result.js';
import { promised } from '../deferred.js';
import { invalid } from '../limits.js';
import { Records } from '../records.js';
import type { PushConsumerOptions } from '../types.js';
import type { Batch, Feed } from './consumer-session.js';
import type { ListenerCall } from './listener-call.js';

/** The form in which a push consumer's listener gets its messages. */
export interface Handover {
  take(feed: Feed, maxMessages: number, maxBytes: number): Batch | undefined;
  invoke(call: ListenerCall): unknown;
}

export type RecordListener = (incoming: Incoming) => Promise<BatchResult>;

/** Of all consumers together. As it is used up, batches get smaller, so that no consumer has to wait for another. */
const sharedBytes = 24 << 20;
const minBatchBytes = 128 << 10;

const spares = new Spares(4);
let heldBytes = 0;

export function forListener({ listener, batchListener }: PushConsumerOptions): Handover {
  if (typeof (listener ?? batchListener) !== 'function' || (listener && batchListener)) {
    throw invalid('The listeners', { listener, batchListener }, 'a function as either listener or batchListener');
  }
  return {
    take: (feed, maxMessages, maxBytes) => feed.take(listener ? 1 : maxMessages, maxBytes),
    invoke: ({ batch: { messages }, context }) =>
      listener ? listener(messages[0]!, context) : batchListener!(messages.slice(), context),
  };
}

export function forRecords(listener: RecordListener): Handover {
  return {
    take(feed, maxMessages, maxBytes) {
      const records = new Records(spares.take());
      const share = Math.max((sharedBytes - heldBytes) / 2, minBatchBytes);
      const batch = feed.take(maxMessages, Math.min(maxBytes, share), records);
      if (batch) heldBytes += records.byteLength;
      else spares.give(records.bytes);
      return batch;
    },
    async invoke(call) {
      const records = call.batch.records!;
      const lasts = call.batch.lanes.map(({ lastPlace }) => lastPlace);
      try {
        return await listener({ records, lasts, ack: (places) => promised(() => call.acknowledgeEarly(places)) });
      } finally {
        heldBytes -= records.byteLength;
        spares.give(records.bytes);
      }
    },
  };
}

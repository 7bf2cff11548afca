import { BufferPool } from '../../support/bytes.js';
import { callers } from '../caller.js';
import type { BatchResult } from '../consume-result.js';
import { promised } from '../deferred.js';
import { invalid } from '../limits.js';
import type { Incoming } from '../record-batches.js';
import { Records } from '../records.js';
import type { PushConsumerOptions } from '../types.js';
import type { Batch, ConsumerSession } from './consumer-session.js';
import type { ListenerCall } from './listener-call.js';

/** The form in which a push consumer's listener gets its messages. */
export interface Handover {
  take(session: ConsumerSession, maxMessages: number, maxBytes: number): Batch | undefined;
  invoke(call: ListenerCall): unknown;
}

export type RecordListener = (incoming: Incoming) => Promise<BatchResult>;

/** Of all consumers together. As it is used up, batches get smaller, so that no consumer has to wait for another. */
const sharedBytes = 24 << 20;
const minBatchBytes = 128 << 10;

const pool = new BufferPool(4);
let heldBytes = 0;

export function forListener({ listener, batchListener }: PushConsumerOptions): Handover {
  if (typeof (listener ?? batchListener) !== 'function' || (listener && batchListener)) {
    throw invalid('The listeners', { listener, batchListener }, 'a function as either listener or batchListener');
  }
  return {
    take: (session, maxMessages, maxBytes) => session.take({ maxMessages: listener ? 1 : maxMessages, maxBytes }),
    invoke: (call) =>
      listener
        ? callers.run(call, listener, call.batch.messages[0]!, call.context)
        : callers.run(call, batchListener!, call.batch.messages.slice(), call.context),
  };
}

export function forRecords(listener: RecordListener): Handover {
  return {
    take(session, maxMessages, maxBytes) {
      const records = new Records(pool.take());
      const share = Math.max((sharedBytes - heldBytes) / 2, minBatchBytes);
      const batch = session.take({ maxMessages, maxBytes: Math.min(maxBytes, share) }, records);
      if (batch) heldBytes += records.byteLength;
      else pool.give(records.bytes);
      return batch;
    },
    async invoke(call) {
      const records = call.batch.records!;
      const lasts = call.batch.groupQueues.map(({ lastOrdinal }) => lastOrdinal);
      const remarks = (call.remarks = new Uint8Array(lasts.length));
      try {
        return await listener({
          records,
          lasts,
          remarks,
          ack: (ordinals) => promised(() => call.acknowledgeEarly(ordinals)),
        });
      } finally {
        heldBytes -= records.byteLength;
        pool.give(records.bytes);
      }
    },
  };
}

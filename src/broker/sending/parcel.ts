import { largeBodyOf, maxBlockBytes, maxRecordBytes, type RecordFields, writeRecord } from '../storage/block.js';
import { footprintOf, type Run } from '../storage/queue-log.js';
import type { Transaction } from '../storage/transaction.js';
import type { Topic } from '../topic.js';
import type { BatchReceipt, OutgoingMessage, SendReceipt } from '../types.js';

const slabBytes = 1024 * 1024;

/** Hands out room in large buffers, so that packing a message allocates nothing. */
export class Slabs {
  bytes = Buffer.alloc(0);
  used = 0;

  reserve(size: number): void {
    if (this.used + size <= this.bytes.length) return;
    this.bytes = Buffer.allocUnsafeSlow(Math.max(size, slabBytes));
    this.used = 0;
  }
}

export function extrasOf({ keys = [], properties = {} }: Pick<OutgoingMessage, 'keys' | 'properties'>): string {
  return JSON.stringify({ keys, properties });
}

/** The messages of one atomic send, already in their stored form: the sender's objects are not looked at again. */
export class Parcel {
  readonly runs: Run[] = [];
  readonly topics: Topic[] = [];
  /** Adds what must commit together with the messages. */
  alongside?: (transaction: Transaction) => void;
  /** About what the messages will take on disk. */
  bytes = 0;
  /** If not, it is stored even beyond the disk budget. */
  mayWait = true;

  constructor(private readonly slabs: Slabs) {}

  /** Takes the message as it is; checking it is the producer's job. */
  add(topic: Topic, message: Omit<OutgoingMessage, 'topic'>, audience = 0): void {
    const { slabs, runs } = this;
    const hasExtras = message.keys !== undefined || message.properties !== undefined;
    const fields: RecordFields = {
      messageGroup: message.messageGroup ?? '',
      tag: message.tag ?? '',
      extras: hasExtras ? extrasOf(message) : '',
      audience,
    };
    const largeBody = largeBodyOf(message.body);
    slabs.reserve(maxRecordBytes(fields, message.body));
    const start = slabs.used;
    const end = (slabs.used = writeRecord(slabs.bytes, start, fields, largeBody ?? message.body));
    this.bytes += end - start + (largeBody?.length ?? 0) + (message.keys?.length ?? 0) * footprintOf(0);

    const log = topic.logFor(message.messageGroup);
    const run = runs[runs.length - 1];
    if (run?.log === log && run.bytes === slabs.bytes && end - run.start <= maxBlockBytes && !largeBody) {
      run.end = end;
      run.count++;
      return;
    }
    runs.push({ log, bytes: slabs.bytes, start, end, count: 1, largeBody, firstOffset: -1 });
    if (run?.log.topic !== topic && !this.topics.includes(topic)) this.topics.push(topic);
  }

  firstReceipt(): SendReceipt {
    return receiptOf(this.runs[0]!, 0);
  }

  batchReceipt(): BatchReceipt {
    // Only the places are kept, so that a receipt does not keep the bodies in memory.
    const places = this.runs.map(({ log, firstOffset, count }) => ({ log, firstOffset, count }));
    let receipts: SendReceipt[] | undefined;
    return {
      get receipts() {
        return (receipts ??= places.flatMap((place) =>
          Array.from({ length: place.count }, (_, index) => receiptOf(place, index)),
        ));
      },
    };
  }
}

function receiptOf({ log, firstOffset }: Pick<Run, 'log' | 'firstOffset'>, index: number): SendReceipt {
  return { messageId: log.messageId(firstOffset + index), queue: log.queue, offset: firstOffset + index };
}

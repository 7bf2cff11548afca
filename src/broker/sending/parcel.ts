import { appended } from '../appended.js';
import { largeBodyOf, maxBlockBytes, maxRecordBytes, type RecordFields, writeRecord } from '../storage/block.js';
import { footprintOf, type Run } from '../storage/queue-log.js';
import type { Transaction } from '../storage/transaction.js';
import type { Topic } from '../topic.js';
import type { BatchReceipt, OutgoingMessage, SendReceipt } from '../types.js';

const minSlabBytes = 64 * 1024;
const maxSlabBytes = 4 * 1024 * 1024;
const none: never[] = [];

/** Hands out room in large buffers, so that packing a message allocates nothing. */
export class Slabs {
  bytes = Buffer.alloc(0);
  view = new DataView(this.bytes.buffer);
  used = 0;

  reserve(size: number): void {
    if (this.used + size <= this.bytes.length) return;
    this.bytes = Buffer.allocUnsafeSlow(Math.max(size, minSlabBytes, Math.min(2 * this.bytes.length, maxSlabBytes)));
    this.view = new DataView(this.bytes.buffer);
    this.used = 0;
  }

  /** Only for when no parcel needs its bytes after this turn of the event loop. */
  reuse(): void {
    this.used = 0;
  }
}

export function extrasOf({ keys = [], properties = {} }: Pick<OutgoingMessage, 'keys' | 'properties'>): string {
  return JSON.stringify({ keys, properties });
}

/** The messages of one atomic send, already in their stored form: the sender's objects are not looked at again. */
export class Parcel {
  runs: Run[] = none;
  topics: Topic[] = none;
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
    const end = (slabs.used = writeRecord(slabs.bytes, slabs.view, start, fields, largeBody ?? message.body));
    this.bytes += end - start + (largeBody?.length ?? 0) + (message.keys?.length ?? 0) * footprintOf(0);

    const log = topic.logFor(message.messageGroup);
    const run = runs.at(-1);
    if (run?.log === log && run.bytes === slabs.bytes && end - run.start <= maxBlockBytes && !largeBody) {
      run.end = end;
      run.count++;
      return;
    }
    this.runs = appended(runs, { log, bytes: slabs.bytes, start, end, count: 1, largeBody, firstOffset: -1 });
    if (run?.log.topic !== topic && !this.topics.includes(topic)) this.topics = appended(this.topics, topic);
  }
}

export function firstReceipt({ runs }: Parcel): SendReceipt {
  return receiptOf(runs[0]!, 0);
}

export function batchReceipt({ runs }: Parcel): BatchReceipt {
  // Only the places are kept, so that a receipt does not keep the bodies in memory.
  const places = runs.map(({ log, firstOffset, count }) => ({ log, firstOffset, count }));
  let receipts: SendReceipt[] | undefined;
  return {
    get receipts() {
      return (receipts ??= places.flatMap((place) =>
        Array.from({ length: place.count }, (_, index) => receiptOf(place, index)),
      ));
    },
  };
}

function receiptOf({ log, firstOffset }: Pick<Run, 'log' | 'firstOffset'>, index: number): SendReceipt {
  return { messageId: log.messageId(firstOffset + index), queue: log.queue, offset: firstOffset + index };
}

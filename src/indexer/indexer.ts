/**
 * Guarantees that each document ends in the state of its last message, or as a dead letter.
 *
 * The broker gives a key to one batch at a time, with its messages in order. Only the last of each key is written, with
 * its version, and its bytes are copied into the bulk unparsed. A key whose write fails comes again and holds up no
 * other. One that the index rejects three times becomes a dead letter, until a later write of it is taken. So does
 * one that is refused for its version: only capture can tell whether that is a replay, and can issue a higher one.
 */
import assert from 'node:assert';
import type { Logger } from 'pino';
import { ConsumeResult } from '../broker/consume-result.js';
import { Remark, type Incoming } from '../broker/record-batches.js';
import type { Records } from '../broker/records.js';
import { applyTransform, type Transform } from '../documents/transform.js';
import { Bulk, type BulkWrite } from '../elasticsearch/bulk.js';
import { documentId } from '../model/id.js';
import { decodeHeader, decodeWriteOperation } from '../model/row-change.js';
import { Bytes } from '../support/bytes.js';
import { messageOf } from '../support/errors.js';
import type { Consumer } from '../transport/transport.js';
import type { AddedFields, Obstacle } from './added-fields.js';
import {
  addLetters,
  maxKeptDocumentBytes,
  outrankedReason,
  type DeadLetter,
  type DeadLetters,
} from './dead-letters.js';
import type { IndexWriter } from './index-writer.js';

const maxBatchMessages = 20_000;
const maxBatchBytes = 4 << 20;
/** With several in flight, a new change need not wait for the bulk before it. */
const concurrentBatches = 4;
const maxAttempts = 3;
const retryDelayMs = 300;
/** A batch this large of which nothing was taken shows that the whole index is failing, and not some keys. */
const minBatchToBackOff = 100;

export interface IndexerOptions {
  index: string;
  writer: IndexWriter;
  deadLetters: DeadLetters;
  transform: Transform | undefined;
  fields: AddedFields;
  /** Whether a message that waits holds up other keys, so that a rejected document has to be tried again at once. */
  sharesQueues: boolean;
  log: Logger;
}

/** The last state of one document in a batch. */
interface PendingWrite extends BulkWrite {
  /** Why it cannot be sent. */
  refusal: string | undefined;
}

interface Rejection {
  write: BulkWrite;
  /** It holds no value of the row. */
  reason: string;
  /** The sink's own words. */
  detail?: string | undefined;
}

/** A batch on its way to the index. Messages are named by their ordinals. */
interface Work {
  bulk: Bulk;
  /** The message of each write in the bulk. */
  sent: number[];
  /**
   * The messages that were not applied: the index rejected the document, or it `waits` until the index is available.
   */
  failed: Map<number, Rejection | 'waits'>;
}

/** The ordered push consumer that applies an index's row changes, serially for each key. */
export class Indexer {
  /** Since the start. */
  readonly counts = { changes: 0, retries: 0 };
  /** By message group. A restart forgets them, which only costs a rejected document some more tries. */
  private readonly rejections = new Map<string, number>();

  readonly consumer: Consumer = {
    concurrency: concurrentBatches,
    maxBatchMessages,
    maxBatchBytes,
    listener: (incoming, signal) => this.consume(incoming, signal),
  };

  constructor(private readonly options: IndexerOptions) {}

  private async consume(incoming: Incoming, signal: AbortSignal): Promise<ConsumeResult | ConsumeResult[]> {
    const { writer, sharesQueues } = this.options;
    const { lasts, remarks } = incoming;
    const work: Work = { bulk: new Bulk(), sent: [], failed: new Map() };
    const { bulk, sent, failed } = work;
    await this.gather(incoming, work, signal);
    await acknowledgeBeforeDeletes(incoming, work);
    const outcomes = await writer.write(bulk, signal);
    assert(outcomes.length === sent.length, 'A write has no outcome.');
    const outdated: number[] = [];
    outcomes.forEach((outcome, at) => {
      if (outcome.kind === 'rejected') failed.set(sent[at]!, { ...outcome, write: bulk.at(at) });
      else if (outcome.kind === 'later' || outcome.kind === 'no-index') failed.set(sent[at]!, 'waits');
      else if (outcome.kind === 'outdated') outdated.push(at);
      else if (outcome.kind === 'applied' && outcome.wasDropped) remarks[sent[at]!] = Remark.dropped;
    });
    for (const at of outdated) remarks[sent[at]!] = Remark.replaced;
    const outranked = await writer.findOutranked(
      outdated.map((at) => bulk.at(at)),
      signal,
    );
    for (const at of outdated.filter((_, each) => outranked[each]))
      failed.set(sent[at]!, { write: bulk.at(at), reason: outrankedReason });
    const again = await this.settle(incoming, work, signal);
    if (outranked.includes(true)) writer.versions.onOutranked();
    bulk.release();

    this.counts.retries += again.size;
    this.counts.changes += again.size === 0 ? lasts.length : lasts.filter((last) => !again.has(last)).length;
    if (again.size === 0) return ConsumeResult.SUCCESS;
    if (outcomes.length >= minBatchToBackOff && outcomes.every(({ kind }) => kind === 'later'))
      await writer.outage.backOff(signal);
    const isWaiting = [...failed.values()].includes('waits');
    const pause = ConsumeResult.pause(sharesQueues && !isWaiting ? 0 : retryDelayMs);
    return lasts.map((last) => (again.has(last) ? pause : ConsumeResult.SUCCESS));
  }

  /** Puts the last state of each document into the bulk. */
  private async gather(
    { records, lasts, remarks }: Incoming,
    { bulk, sent, failed }: Work,
    signal: AbortSignal,
  ): Promise<void> {
    const { transform, fields, writer } = this.options;
    const isChecked = transform !== undefined || (await fields.areColumnsExposed(signal));
    if (isChecked) await fields.begin(signal);
    for (let ordinal = 0; ordinal < lasts.length; ordinal++) {
      assert(lasts[ordinal]! >= ordinal, 'The last message of a key came before another of it.');
      if (lasts[ordinal] !== ordinal) {
        remarks[ordinal] = Remark.replaced;
        continue;
      }
      const entry = entryOf(records, ordinal);
      const hasRow = entry.source !== undefined;
      let obstacle: Obstacle | undefined;
      if (transform) obstacle = await this.transform(entry, records.body(ordinal), transform, signal);
      else if (isChecked && entry.source)
        obstacle = await fields.admitJson(entry.source.slice(entry.start, entry.end).toString(), signal);
      if (obstacle?.kind === 'later') {
        writer.outage.report(obstacle.reason);
        failed.set(ordinal, 'waits');
        continue;
      }
      entry.refusal ??= obstacle?.reason;
      if (entry.refusal !== undefined) {
        failed.set(ordinal, { write: entry, reason: entry.refusal });
        continue;
      }
      if (hasRow && !entry.source) remarks[ordinal] = Remark.dropped;
      bulk.add(entry);
      sent.push(ordinal);
    }
  }

  /** Makes and clears dead letters. @returns the messages that have to come again */
  private async settle({ records, remarks }: Incoming, work: Work, signal: AbortSignal): Promise<Set<number>> {
    const { rejections } = this;
    if (rejections.size > 0) {
      for (const ordinal of work.sent) if (!work.failed.has(ordinal)) rejections.delete(records.messageGroup(ordinal));
    }
    const { deadLetters, log } = this.options;
    const again = new Set<number>();
    const letters: DeadLetter[] = [];
    const rejected = [...work.failed.values()].filter((failure) => failure !== 'waits');
    const formers = await deadLetters.find(
      rejected.map(({ write }) => write),
      signal,
    );
    // The retry of a dead letter is one attempt.
    const retried = new Set(rejected.filter((_, at) => formers[at]));
    for (const [ordinal, failure] of work.failed) {
      if (failure !== 'waits') {
        const group = records.messageGroup(ordinal);
        const attempts = (rejections.get(group) ?? 0) + 1;
        if (attempts >= maxAttempts || retried.has(failure) || failure.reason === outrankedReason) {
          rejections.delete(group);
          remarks[ordinal] = Remark.rejected;
          letters.push(this.letterOf(failure, records.body(ordinal)));
          continue;
        }
        rejections.set(group, attempts);
      }
      again.add(ordinal);
    }
    if (work.sent.some((ordinal) => !work.failed.has(ordinal))) await deadLetters.update([], settledIn(work), signal);
    await addLetters(deadLetters, letters, log, signal);
    return again;
  }

  private async transform(
    entry: PendingWrite,
    message: Buffer,
    apply: Transform,
    signal: AbortSignal,
  ): Promise<Obstacle | undefined> {
    const given = entry.source?.slice(entry.start, entry.end);
    // A dead letter shows its write, which must never hold what the transform has not let through.
    entry.source = undefined;
    if (!given || entry.refusal !== undefined) return undefined;
    let result;
    try {
      const { database, table } = decodeHeader(message);
      const context = { index: this.options.index, id: entry.id, database, table };
      result = await applyTransform(apply, given, context);
    } catch (error) {
      return { kind: 'rejected', reason: `The transform failed: ${messageOf(error)}` };
    }
    Object.assign(entry, { source: result && new Bytes(result.json), start: 0, end: result?.json.length });
    return result && this.options.fields.admit(result.document, signal);
  }

  private letterOf({ write, reason, detail }: Rejection, message: Buffer): DeadLetter {
    const { id, routing, source, start, end } = write;
    const { database, table, key, version } = decodeHeader(message);
    const document = source?.slice(start, end).toString('utf8', 0, maxKeptDocumentBytes) ?? 'null';
    return {
      index: this.options.index,
      id,
      routing,
      database,
      table,
      key,
      version,
      ...(detail === undefined ? { reason } : { reason: detail, summary: reason }),
      rejectedAt: Date.now(),
      document,
    };
  }
}

function entryOf(records: Records, ordinal: number): PendingWrite {
  const end = records.bodyEnd(ordinal);
  const { key, routing, version, afterStart } = decodeWriteOperation(records.bytes, records.bodyStart(ordinal), end);
  const isDelete = afterStart === undefined;
  return {
    id: documentId(key),
    routing,
    version,
    source: isDelete ? undefined : records.bytes,
    start: afterStart ?? 0,
    end: isDelete ? 0 : end - 1,
    refusal: !isDelete && key.includes(null) ? 'A column of its id is NULL.' : undefined,
  };
}

/**
 * The server forgets a delete's version after `index.gc_deletes`. If a kill then had an earlier write of the key
 * delivered again, the document would come back. So those writes are acknowledged before the delete is sent.
 */
async function acknowledgeBeforeDeletes({ lasts, ack }: Incoming, { bulk, sent }: Work): Promise<void> {
  const deletes = new Set(sent.filter((_, at) => bulk.isDelete(at)));
  if (deletes.size === 0) return;
  const earlier: number[] = [];
  lasts.forEach((last, ordinal) => last !== ordinal && deletes.has(last) && earlier.push(ordinal));
  await ack(earlier);
}

/** Read only where there are dead letters to clear. */
function* settledIn({ bulk, sent, failed }: Work): Generator<BulkWrite> {
  for (const [at, ordinal] of sent.entries()) if (!failed.has(ordinal)) yield bulk.at(at);
}

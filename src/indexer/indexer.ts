import type { Logger } from 'pino';
import type { Consumer, Incoming } from '../transport/transport.js';
import { ConsumeResult } from '../broker/consume-result.js';
import type { Records } from '../broker/records.js';
import { decodeHeader, decodeUpshot } from '../documents/changes.js';
import { documentId } from '../model/id.js';
import { applyTransform, type Transform } from '../documents/transform.js';
import { Bulk, type Write } from '../elasticsearch/bulk.js';
import { Bytes } from '../support/bytes.js';
import { messageOf } from '../support/errors.js';
import type { AddedFields, Obstacle } from './added-fields.js';
import { maxKeptDocumentBytes, type DeadLetter, type DeadLetters } from './dead-letters.js';
import type { IndexWriter } from './index-writer.js';

const maxBatchMessages = 20_000;
const maxBatchBytes = 4 << 20;
/** A change need not wait for the bulks before it, and under a backlog a busy key is in fewer of them. */
const concurrentBatches = 4;
const maxAttempts = 3;
const retryDelayMs = 300;
/** A batch this large of which nothing was taken shows that the whole index is in trouble, and not some keys. */
const minBatchToBackOff = 100;
const maxLoggedLetters = 5;

export interface IndexerOptions {
  index: string;
  writer: IndexWriter;
  deadLetters: DeadLetters;
  transform?: { apply: Transform; fields: AddedFields };
  /** Whether a message that waits holds up other keys, so that a rejected document has to be tried again at once. */
  sharesQueues: boolean;
  log: Logger;
}

/** The last state of one document in a batch. */
interface Entry extends Write {
  /** Why it cannot be sent. */
  refusal: string | undefined;
}

/** A batch on its way to the index. Messages are named by their places. */
interface Work {
  bulk: Bulk;
  /** The message of each write in the bulk. */
  sent: number[];
  /** The messages whose documents the index has not taken: rejected, or for now. */
  failed: Map<number, { write: Write; reason: string } | 'waits'>;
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
    const { records, lasts } = incoming;
    const work: Work = { bulk: new Bulk(), sent: [], failed: new Map() };
    const { bulk, sent, failed } = work;
    await this.gather(incoming, work, signal);
    await acknowledgeBeforeDeletes(incoming, work);
    const outcomes = await writer.write(bulk, signal);
    outcomes.forEach((outcome, at) => {
      if (outcome.kind === 'rejected') failed.set(sent[at]!, { write: bulk.at(at), reason: outcome.reason });
      else if (outcome.kind === 'later' || outcome.kind === 'no-index') failed.set(sent[at]!, 'waits');
    });
    const again = await this.settle(records, work, signal);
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
  private async gather({ records, lasts }: Incoming, { bulk, sent, failed }: Work, signal: AbortSignal): Promise<void> {
    const { transform, writer } = this.options;
    await transform?.fields.begin(signal);
    for (let place = 0; place < lasts.length; place++) {
      if (lasts[place] !== place) continue;
      const entry = entryOf(records, place);
      const obstacle = transform && (await this.transform(entry, records.body(place), transform, signal));
      if (obstacle?.kind === 'later') {
        writer.outage.report(obstacle.reason);
        failed.set(place, 'waits');
        continue;
      }
      entry.refusal ??= obstacle?.reason;
      if (entry.refusal !== undefined) {
        failed.set(place, { write: entry, reason: entry.refusal });
        continue;
      }
      bulk.add(entry);
      sent.push(place);
    }
  }

  /** Makes and clears dead letters. @returns the messages that have to come again */
  private async settle(records: Records, work: Work, signal: AbortSignal): Promise<Set<number>> {
    const { rejections } = this;
    if (rejections.size > 0) {
      for (const place of work.sent) if (!work.failed.has(place)) rejections.delete(records.messageGroup(place));
    }
    const again = new Set<number>();
    const letters: DeadLetter[] = [];
    for (const [place, failure] of work.failed) {
      if (failure !== 'waits') {
        const group = records.messageGroup(place);
        const attempts = (rejections.get(group) ?? 0) + 1;
        if (attempts >= maxAttempts) {
          rejections.delete(group);
          letters.push(this.letterOf(failure.write, records.body(place), failure.reason));
          continue;
        }
        rejections.set(group, attempts);
      }
      again.add(place);
    }
    const hasNews = letters.length > 0 || work.sent.some((place) => !work.failed.has(place));
    if (hasNews) await this.options.deadLetters.update(letters, settledIn(work), signal);
    this.report(letters);
    return again;
  }

  private async transform(
    entry: Entry,
    message: Buffer,
    { apply, fields }: NonNullable<IndexerOptions['transform']>,
    signal: AbortSignal,
  ): Promise<Obstacle | undefined> {
    if (!entry.source || entry.refusal !== undefined) return undefined;
    let result;
    try {
      const { database, table } = decodeHeader(message);
      const context = { index: this.options.index, id: entry.id, database, table };
      result = await applyTransform(apply, entry.source.slice(entry.start, entry.end), context);
    } catch (error) {
      return { kind: 'rejected', reason: `The transform failed: ${messageOf(error)}` };
    }
    Object.assign(entry, { source: result && new Bytes(result.json), start: 0, end: result?.json.length });
    return result && fields.admit(result.document, signal);
  }

  private letterOf({ id, routing, source, start, end }: Write, message: Buffer, reason: string): DeadLetter {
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
      reason,
      rejectedAt: Date.now(),
      document,
    };
  }

  private report(letters: DeadLetter[]): void {
    const { log } = this.options;
    for (const { id, reason } of letters.slice(0, maxLoggedLetters))
      log.error({ id, reason }, 'A document is now a dead letter');
    if (letters.length > maxLoggedLetters)
      log.error({ count: letters.length - maxLoggedLetters }, 'More documents are now dead letters');
  }
}

function entryOf(records: Records, place: number): Entry {
  const end = records.bodyEnd(place);
  const { key, routing, version, afterStart } = decodeUpshot(records.bytes, records.bodyStart(place), end);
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

/** Once the server has forgotten a delete, only this keeps a kill from replaying the writes before it. */
async function acknowledgeBeforeDeletes({ lasts, ack }: Incoming, { bulk, sent }: Work): Promise<void> {
  const deletes = new Set(sent.filter((_, at) => bulk.isDelete(at)));
  if (deletes.size === 0) return;
  const earlier: number[] = [];
  lasts.forEach((last, place) => last !== place && deletes.has(last) && earlier.push(place));
  await ack(earlier);
}

/** Read only where there are dead letters to clear. */
function* settledIn({ bulk, sent, failed }: Work): Generator<Write> {
  for (const [at, place] of sent.entries()) if (!failed.has(place)) yield bulk.at(at);
}

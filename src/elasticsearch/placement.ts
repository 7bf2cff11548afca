/**
 * Guarantees that a write counts as applied only if its document is where Rowtide will look for it.
 *
 * An ingest pipeline can set `_id`, `_routing` or `_index`, for some documents or all, and can be given to an index at
 * any time. The answer to a bulk request says whether a pipeline ran, and only then are the documents fetched back by
 * their ids. If one is not there, the copies that this request has added elsewhere in the index are taken out again,
 * and the write fails. That needs no privilege beyond those on the index.
 */
import { Condition } from '../support/condition.js';
import { messageOf } from '../support/errors.js';
import type { BulkTarget, BulkWriter, WriteOutcome } from './bulk-writer.js';
import { Bulk, type BulkWrite } from './bulk.js';
import { pathOf, SinkError } from './client.js';
import { getDocuments } from './documents.js';
import { refresh } from './id-walk.js';
import type { Send } from './indexes.js';
import { misplacedFix, MisplacedError } from './ingest-pipeline.js';

const idsPerSearch = 500;
/** For how long a failure waits for the other requests, which it would cut off before they have tidied up. */
const patienceMs = 10_000;

/** A write whose document is not under its id and routing. */
interface Misplaced {
  write: BulkWrite;
  /** Whether it has added a document, and not replaced one. */
  isNew: boolean;
  /** The id that the document got, if the answer told. */
  id: string | undefined;
}

export class Placement {
  private inFlight = 0;
  private failure: MisplacedError | undefined;
  private failedAtMs = -Infinity;
  private readonly landed = new Condition();

  constructor(
    private readonly bulkWriter: BulkWriter,
    private readonly target: BulkTarget,
  ) {}

  /** @throws MisplacedError */
  async write(bulk: Bulk, signal: AbortSignal): Promise<WriteOutcome[]> {
    if (this.failure) throw this.failure;
    this.inFlight++;
    try {
      return await this.writeToTheEnd(bulk, signal).finally(() => {
        this.inFlight--;
        this.landed.notify();
      });
    } catch (error) {
      if (error instanceof MisplacedError) {
        this.failure = error;
        await this.landed
          .within(patienceMs, () => this.inFlight === 0, signal)
          .finally(() => {
            this.failure = undefined;
            this.failedAtMs = performance.now();
          });
      }
      throw error;
    }
  }

  /** A failure takes a while to stop the other writers. One that begins meanwhile is given the time to tidy up too. */
  private async writeToTheEnd(bulk: Bulk, stop: AbortSignal): Promise<WriteOutcome[]> {
    if (performance.now() - this.failedAtMs > patienceMs) return this.writeAndLook(bulk, stop);
    stop.throwIfAborted();
    const later = new AbortController();
    const giveUp = (): void => void setTimeout(() => later.abort(stop.reason), patienceMs).unref();
    stop.addEventListener('abort', giveUp);
    return this.writeAndLook(bulk, later.signal).finally(() => stop.removeEventListener('abort', giveUp));
  }

  private async writeAndLook(bulk: Bulk, signal: AbortSignal): Promise<WriteOutcome[]> {
    const outcomes = await this.bulkWriter.write(this.target, bulk, signal);
    if (outcomes.some(({ kind }) => kind === 'diverted')) throw misplacedBy('_index');
    if (!outcomes.some((outcome) => outcome.kind === 'applied' && outcome.ingested)) return outcomes;

    const send: Send = (request) => this.bulkWriter.client.send(request, signal);
    const ingested = outcomes.flatMap((outcome, at) =>
      outcome.kind === 'applied' && outcome.ingested ? { write: bulk.at(at), ...outcome.ingested } : [],
    );
    let found;
    try {
      found = await getDocuments(
        send,
        this.target.alias,
        ingested.map(({ write }) => write),
        false,
      );
    } catch (error) {
      if (!(error instanceof SinkError)) throw error;
      const later: WriteOutcome = { kind: 'later', reason: messageOf(error) };
      return outcomes.map((outcome) => (outcome.kind === 'applied' && outcome.ingested ? later : outcome));
    }

    // A higher version is that of the same id under another routing, which can share the shard.
    const misplaced = ingested.filter(({ write: { version, routing } }, at) => {
      const stored = found[at];
      return !stored || stored.version < version || (stored.version === version && stored.routing !== routing);
    });
    if (misplaced.length === 0) return outcomes;
    // A document with another routing on the right shard is the row's only one. The next write replaces it.
    const inPlace = new Set(ingested.filter(({ write }, at) => found[at]?.version === write.version));
    const strays = misplaced.filter((each) => each.isNew && !inPlace.has(each));
    await this.takeBack(strays, send, signal).catch((error: unknown) => {
      // The resync that follows the hold deletes what is left.
      if (!(error instanceof SinkError)) throw error;
    });
    throw misplacedBy('_id, _routing or _index');
  }

  /** A version belongs to one write, so it tells the stray copy from any other document of that id. */
  private async takeBack(strays: Misplaced[], send: Send, signal: AbortSignal): Promise<void> {
    if (strays.length === 0) return;
    const { target } = this;
    let ids = strays.flatMap(({ id }) => id ?? []);
    if (ids.length < strays.length) {
      target.namesIds = true;
      const again = await this.writeUnchecked(
        strays.map(({ write }) => write),
        signal,
      );
      ids = again.flatMap((outcome) => (outcome.kind === 'applied' ? (outcome.ingested?.id ?? []) : []));
    }
    const versions = new Set(strays.map(({ write }) => write.version));
    await refresh(send, target.alias);
    while (ids.length > 0) {
      type Answer = { hits?: { hits?: { _id: string; _routing?: string; _version: number }[] } };
      const query = { ids: { values: ids.splice(0, idsPerSearch) } };
      const body = { query, size: 2 * idsPerSearch, _source: false, version: true };
      const { hits } = await send<Answer>({ method: 'POST', path: pathOf(target.alias, '_search'), body });
      const deletes = (hits?.hits ?? [])
        .filter(({ _version }) => versions.has(_version))
        .map(({ _id: id, _routing: routing, _version: version }) => ({ id, routing, version }));
      if (deletes.length > 0) await this.writeUnchecked(deletes, signal);
    }
    await refresh(send, target.alias);
  }

  private writeUnchecked(writes: BulkWrite[], signal: AbortSignal): Promise<WriteOutcome[]> {
    const bulk = new Bulk(writes);
    return this.bulkWriter.write(this.target, bulk, signal).finally(() => bulk.release());
  }
}

/** It names no new id or routing, since a pipeline makes those of the document's values. */
function misplacedBy(fields: string): MisplacedError {
  return new MisplacedError(
    `An ingest pipeline changes the ${fields} of documents, so Rowtide could neither find nor delete them. It is the index's default_pipeline or final_pipeline, or the one that the file names.`,
    misplacedFix,
  );
}

import { FairSlots } from '../support/fair-slots.js';
import type { Bulk, BulkWrite } from './bulk.js';
import { isSinkUnavailable, pathOf, SinkError, writeErrorOf, type SearchClient, type ServerError } from './client.js';

const maxRequestsInFlight = 8;
const overdueMs = 1_500;
/** For how long the server may keep a request for a shard that it lacks. Left alone, it waits a minute. */
const shardTimeout = '2s';

export type WriteOutcome =
  /**
   * `ingested` is there if an ingest pipeline ran on the request. Its `id` needs the target's `namesIds`. If the
   * document `wasDropped`, what has been applied is its delete.
   */
  | { kind: 'applied'; ingested?: { isNew: boolean; id: string | undefined }; wasDropped?: true }
  /** An ingest pipeline has named another index, and the server has refused that. */
  | { kind: 'diverted' }
  /** The index has a later version. */
  | { kind: 'outdated'; version: number }
  | { kind: 'no-index' }
  /** An ingest pipeline has dropped the document, and the index still has what it had. */
  | { kind: 'dropped' }
  /** The reason holds no value of the document. The detail is in the server's words, which may. */
  | { kind: 'later' | 'rejected'; reason: string; detail?: string };

export interface BulkTarget {
  /** Writing through an alias is the one way to keep the server from creating a missing index. */
  alias: string;
  ingestPipeline?: string;
  /** Whether the answer is to have the id that each document got. */
  namesIds?: boolean;
  /** Told of a write whose request failed in a way that leaves open whether it will still be carried out. */
  onUnknownOutcome(write: BulkWrite): void;
}

interface BulkAnswer {
  /** In place of the items, where none has an error. */
  cleanItems?: number;
  ingest_took?: number;
  items?: Record<string, { _id?: string; status: number; result?: string; error?: ServerError }>[];
}

const applied: WriteOutcome = { kind: 'applied' };

/** Sends bulk requests, and says what became of each write. It waits out an outage of the whole server. */
export class BulkWriter {
  private readonly slots = new FairSlots(maxRequestsInFlight, overdueMs);

  constructor(readonly client: SearchClient) {}

  async write(
    target: BulkTarget,
    bulk: Bulk,
    signal: AbortSignal,
    from = 0,
    to = bulk.length,
  ): Promise<WriteOutcome[]> {
    try {
      const send = (): Promise<WriteOutcome[]> =>
        this.slots.use(target, (timed) => timed(this.send(target, bulk, signal, from, to)), signal);
      return await this.client.outage.retry(send, isWholeOutage, signal);
    } catch (error) {
      if (!(error instanceof SinkError)) throw error;
      if (to - from === 1 || error.status === 404) return new Array<WriteOutcome>(to - from).fill(outcomeOf(error));
      // Too large, or refused for one write in it.
      const half = Math.ceil((from + to) / 2);
      const first = await this.write(target, bulk, signal, from, half);
      return [...first, ...(await this.write(target, bulk, signal, half, to))];
    }
  }

  private async send(
    target: BulkTarget,
    bulk: Bulk,
    signal: AbortSignal,
    from: number,
    to: number,
  ): Promise<WriteOutcome[]> {
    const filter = `errors,ingest_took,items.*.status,items.*.result,items.*.error${target.namesIds ? ',items.*._id' : ''}`;
    const request = {
      method: 'POST',
      path: pathOf(target.alias, '_bulk'),
      query: { require_alias: true, pipeline: target.ingestPipeline, timeout: shardTimeout, filter_path: filter },
      ndjson: bulk.body(from, to),
      parse: parseAnswer,
    } as const;
    try {
      const { cleanItems = 0, items = [], ingest_took } = await this.client.send<BulkAnswer>(request, signal);
      if (cleanItems >= to - from) return new Array<WriteOutcome>(to - from).fill(applied);
      if (items.length < to - from) throw new SinkError(0, '', 'The answer to a bulk request lacks items.');
      // A blocked index gives thousands of items one reason, and making an error for each would take long.
      const failures = new Map<string, { hasUnknownOutcome: boolean; outcome: WriteOutcome }>();
      return items.slice(0, to - from).map((item, at) => {
        const { _id: id, status = 0, result, error } = item[bulk.isDelete(from + at) ? 'delete' : 'index'] ?? {};
        if (!error && status !== 0) {
          if (result === 'noop') return { kind: 'dropped' };
          const isIngested = ingest_took !== undefined && !bulk.isDelete(from + at);
          return isIngested ? { kind: 'applied', ingested: { isNew: result === 'created', id } } : applied;
        }
        if (isDiversion(error, target.alias)) return { kind: 'diverted' };
        const name = JSON.stringify([status, error]);
        if (!failures.has(name)) {
          const failure = writeErrorOf(status, error);
          failures.set(name, { hasUnknownOutcome: failure.hasUnknownOutcome, outcome: outcomeOf(failure) });
        }
        const { hasUnknownOutcome, outcome } = failures.get(name)!;
        if (hasUnknownOutcome) target.onUnknownOutcome(bulk.at(from + at));
        return outcome;
      });
    } catch (error) {
      bulk.keepFromReuse();
      if (error instanceof SinkError && error.hasUnknownOutcome)
        for (let at = from; at < to; at++) target.onUnknownOutcome(bulk.at(at));
      throw error;
    }
  }
}

/** The items of an answer without errors only have to be counted. */
function parseAnswer(json: string): BulkAnswer {
  if (!json.startsWith('{"errors":false,"items":') || !json.endsWith('}]}') || json.includes('"noop"'))
    return { ...(JSON.parse(json) as BulkAnswer), cleanItems: 0 };
  let cleanItems = 0;
  for (let at = json.indexOf('}}'); at >= 0; at = json.indexOf('}}', at + 2)) cleanItems++;
  return { cleanItems };
}

function isDiversion(error: ServerError | undefined, alias: string): boolean {
  const reason = error?.reason ?? '';
  const [, named = alias] = /and \[(.*)\] is not an alias/s.exec(reason) ?? [];
  return named !== alias || reason.includes("can't change the target index");
}

/** A proxy with no server behind it can answer anything, so only these two say something about the writes. */
function isWholeOutage(error: unknown): boolean {
  if (!(error instanceof SinkError) || isSinkUnavailable(error)) return isSinkUnavailable(error);
  return error.status !== 413 && error.type === '';
}

function outcomeOf(error: SinkError): WriteOutcome {
  const { type, message: reason, detail } = error;
  if (type === 'index_not_found_exception') return { kind: 'no-index' };
  const [, version] =
    type === 'version_conflict_engine_exception' ? (/current version \[(\d+)\]/.exec(detail) ?? []) : [];
  if (version !== undefined) return { kind: 'outdated', version: Number(version) };
  if (error.status === 413)
    return {
      kind: 'rejected',
      reason: `It is larger than the sink takes (${type === '' ? 'http.max_content_length' : 'indexing_pressure.memory.limit'}).`,
    };
  const isSetUp = /no write index is defined|pipeline with id \[.*\] does not exist/.test(detail);
  return { kind: error.isOutage || isSetUp ? 'later' : 'rejected', reason, detail };
}

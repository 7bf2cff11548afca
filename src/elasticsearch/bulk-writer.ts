import { Slots } from '../support/condition.js';
import type { Bulk, Write } from './bulk.js';
import { isSinkAway, pathOf, SinkError, sinkErrorOf, type SearchClient, type ServerError } from './client.js';

/** More than one index takes, so that a slow one holds up no other. */
const maxRequestsInFlight = 8;

export type Outcome =
  | { kind: 'applied' }
  /** The index has a later version. */
  | { kind: 'outdated'; version: number }
  | { kind: 'no-index' }
  | { kind: 'later' | 'rejected'; reason: string };

export interface BulkTarget {
  /** Writing through an alias is the one way to keep the server from creating a missing index. */
  alias: string;
  ingestPipeline?: string;
  /** Told of a write whose request failed in a way that leaves open whether it will still be carried out. */
  onDoubt(write: Write): void;
}

interface BulkAnswer {
  /** In place of the items, where none has an error. */
  cleanItems?: number;
  items?: Record<string, { status: number; error?: ServerError }>[];
}

const applied: Outcome = { kind: 'applied' };

/** Sends bulk requests, and says what became of each write. It waits out an outage of the whole server. */
export class BulkWriter {
  private readonly slots = new Slots(maxRequestsInFlight);

  constructor(private readonly client: SearchClient) {}

  async write(target: BulkTarget, bulk: Bulk, signal: AbortSignal, from = 0, to = bulk.length): Promise<Outcome[]> {
    try {
      const send = (): Promise<Outcome[]> => this.slots.use(() => this.send(target, bulk, signal, from, to), signal);
      return await this.client.outage.outlast(send, isWholeOutage, signal);
    } catch (error) {
      if (!(error instanceof SinkError)) throw error;
      if (to - from === 1 || error.status === 404) return new Array<Outcome>(to - from).fill(outcomeOf(error));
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
  ): Promise<Outcome[]> {
    const filter = 'errors,items.*.status,items.*.error';
    const request = {
      method: 'POST',
      path: pathOf(target.alias, '_bulk'),
      query: { require_alias: true, pipeline: target.ingestPipeline, filter_path: filter },
      ndjson: bulk.body(from, to),
      parse: parseAnswer,
    } as const;
    try {
      const { cleanItems = 0, items = [] } = await this.client.send<BulkAnswer>(request, signal);
      if (cleanItems >= to - from) return new Array<Outcome>(to - from).fill(applied);
      if (items.length < to - from) throw new SinkError(0, '', 'The answer to a bulk request lacks items.');
      // A blocked index gives thousands of items one reason, and making an error for each would take long.
      const failures = new Map<string, { isInDoubt: boolean; outcome: Outcome }>();
      return items.slice(0, to - from).map((item, at) => {
        const { status = 0, error } = item[bulk.isDelete(from + at) ? 'delete' : 'index'] ?? {};
        if (!error && status !== 0) return applied;
        const name = JSON.stringify([status, error]);
        if (!failures.has(name)) {
          const failure = sinkErrorOf(status, error);
          failures.set(name, { isInDoubt: failure.isInDoubt, outcome: outcomeOf(failure) });
        }
        const { isInDoubt, outcome } = failures.get(name)!;
        if (isInDoubt) target.onDoubt(bulk.at(from + at));
        return outcome;
      });
    } catch (error) {
      bulk.isInUse = true;
      if (error instanceof SinkError && error.isInDoubt) for (let at = from; at < to; at++) target.onDoubt(bulk.at(at));
      throw error;
    }
  }
}

/** The items of an answer without errors only have to be counted. */
function parseAnswer(json: string): BulkAnswer {
  if (!json.startsWith('{"errors":false,') || !json.endsWith('}]}'))
    return { items: (JSON.parse(json) as BulkAnswer).items };
  let cleanItems = 0;
  for (let at = json.indexOf('}}'); at >= 0; at = json.indexOf('}}', at + 2)) cleanItems++;
  return { cleanItems };
}

/** A proxy with no server behind it can answer anything, so only these two say something about the writes. */
function isWholeOutage(error: unknown): boolean {
  if (!(error instanceof SinkError) || isSinkAway(error)) return isSinkAway(error);
  return error.status !== 413 && error.type === '';
}

function outcomeOf(error: SinkError): Outcome {
  const { type, message: reason } = error;
  if (type === 'index_not_found_exception') return { kind: 'no-index' };
  const [, version] =
    type === 'version_conflict_engine_exception' ? (/current version \[(\d+)\]/.exec(reason) ?? []) : [];
  if (version !== undefined) return { kind: 'outdated', version: Number(version) };
  if (error.status === 413)
    return { kind: 'rejected', reason: 'It is larger than the sink takes (http.max_content_length).' };
  const isSetUp = /no write index is defined|pipeline with id \[.*\] does not exist/.test(reason);
  return { kind: error.isOutage || isSetUp ? 'later' : 'rejected', reason };
}

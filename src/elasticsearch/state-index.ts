import { RowtideError, unreadableFormat } from '../support/errors.js';
import type { Stamp, StateChange, StateStore, StoredValue } from '../support/state-store.js';
import {
  isIndexMissing,
  isSinkUnavailable,
  pathOf,
  ShardsError,
  SinkError,
  sinkErrorOf,
  writeErrorOf,
  type SearchClient,
  type ServerError,
  type SinkRequest,
} from './client.js';

/** Of every document in the index. docs/formats.md describes them. */
const format = 1;
const pageIds = 1_000;

interface Stamped {
  _seq_no?: number;
  _primary_term?: number;
  error?: ServerError;
}

interface Searched {
  _shards: { total: number; successful: number };
  hits: { total: { value: number }; hits: { _id: string }[] };
}

/** An index of Rowtide's own in the sink, for what the processes of one pipeline share. */
export class StateIndex implements StateStore {
  /** @param name an alias, so that no write makes the server create a deleted index with a guessed mapping */
  constructor(
    private readonly client: SearchClient,
    readonly name: string,
  ) {}

  async read<T>(ids: string[], signal: AbortSignal): Promise<(StoredValue<T> | undefined)[]> {
    type ReadAnswer = { docs: (Stamped & { _id: string; _source?: { format: number; value: T } })[] };
    if (ids.length === 0) return [];
    return this.retrying(signal, async () => {
      const { docs } = await this.send<ReadAnswer>('_mget', { body: { ids } }, signal);
      return docs.map(({ _id, _source: source, error, ...stamped }) => {
        if (error && error.type !== 'index_not_found_exception') throw sinkErrorOf(503, error);
        if (source && source.format !== format) throw unreadableFormat(`${_id} in ${this.name}`, source.format, format);
        return source && { value: source.value, stamp: stampOf(stamped) };
      });
    });
  }

  async write(changes: StateChange[], signal: AbortSignal, isListed = false): Promise<(Stamp | undefined)[]> {
    // Without a request, `retrying` would take the sink to be back.
    if (changes.length === 0) return [];
    const lines = changes.flatMap(({ id, value, over }): object[] => {
      const [if_seq_no, if_primary_term] = over?.split('/').map(Number) ?? [];
      const action = { _id: id, if_seq_no, if_primary_term };
      if (!value) return [{ delete: action }];
      const kind = id.slice(0, id.lastIndexOf('/'));
      return [{ [over === undefined ? 'create' : 'index']: action }, { format, kind, id, value }];
    });
    const ndjson = Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join(''));
    const query = { require_alias: true, refresh: isListed };
    type WriteAnswer = { items: Record<string, Stamped & { status: number }>[] };
    return this.retrying(signal, async () => {
      const { items } = await this.send<WriteAnswer>('_bulk', { query, ndjson }, signal);
      return items.flatMap(Object.values<WriteAnswer['items'][0][string]>).map(({ status, error, ...stamped }) => {
        if (error && status !== 409) throw writeErrorOf(status, error);
        return error ? undefined : stampOf(stamped);
      });
    });
  }

  async remove(ids: string[], signal: AbortSignal): Promise<void> {
    await this.write(
      ids.map((id) => ({ id, value: undefined, over: undefined })),
      signal,
    );
  }

  async count(kind: string, signal: AbortSignal): Promise<number> {
    return (await this.search(kind, { size: 0, track_total_hits: true }, signal))?.total.value ?? 0;
  }

  async *list(kind: string, signal: AbortSignal): AsyncIterable<string[]> {
    for (let after: string[] | undefined; ;) {
      const page = await this.search(
        kind,
        { size: pageIds, _source: false, sort: ['id'], search_after: after },
        signal,
      );
      const ids = page?.hits.map(({ _id }) => _id) ?? [];
      if (ids.length > 0) yield ids;
      if (ids.length < pageIds) return;
      after = ids.slice(-1);
    }
  }

  private search(kind: string, body: object, signal: AbortSignal): Promise<Searched['hits'] | undefined> {
    const request = { query: { ignore_unavailable: true }, body: { query: { term: { kind } }, ...body } };
    return this.retrying(signal, async () => {
      const { _shards, hits } = await this.send<Searched>('_search', request, signal);
      if (_shards.successful < _shards.total) throw new ShardsError(this.name);
      return _shards.total === 0 ? undefined : hits;
    });
  }

  private send<T>(api: string, request: Omit<SinkRequest, 'method' | 'path'>, signal: AbortSignal): Promise<T> {
    return this.client.send<T>({ method: 'POST', path: pathOf(this.name, api), ...request }, signal);
  }

  /** The index is made by the first write that misses it. */
  private async retrying<T>(signal: AbortSignal, attempt: () => Promise<T>): Promise<T> {
    const withIndex = (): Promise<T> =>
      attempt().catch(async (error: unknown) => {
        if (!isIndexMissing(error)) throw error;
        await this.create(signal);
        return attempt();
      });
    try {
      return await this.client.outage.retry(withIndex, isSinkUnavailable, signal);
    } catch (error) {
      if (!(error instanceof SinkError)) throw error;
      throw new RowtideError(
        `The sink refuses the state index ${this.name}: ${error.message}`,
        `Leave the names ${this.name}* to Rowtide, and keep index templates off them.`,
      );
    }
  }

  private async create(signal: AbortSignal): Promise<void> {
    const keyword = { type: 'keyword' };
    const body = {
      aliases: { [this.name]: {} },
      // Reads by id need no refresh, and what is listed is written with one.
      settings: { number_of_shards: 1, auto_expand_replicas: '0-1', refresh_interval: '30s' },
      mappings: {
        dynamic: false,
        properties: { kind: keyword, id: keyword, value: { type: 'object', enabled: false } },
      },
    };
    await this.client.send({ method: 'PUT', path: pathOf(`${this.name}-000001`), body }, signal).catch((error) => {
      if (!(error instanceof SinkError) || error.type !== 'resource_already_exists_exception') throw error;
    });
  }
}

function stampOf({ _seq_no, _primary_term }: Stamped): Stamp {
  return `${_seq_no}/${_primary_term}`;
}

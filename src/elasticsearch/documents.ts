import { parseExactly } from '../support/exact-json.js';
import { isSinkUnavailable, pathOf, SinkError, sinkErrorOf, type SearchClient, type ServerError } from './client.js';

export interface StoredDocument {
  version: number;
  routing?: string;
  /** Its numbers are `LosslessNumber`s. */
  source: unknown;
}

interface GetAnswer {
  docs: { found?: boolean; _version?: object; _routing?: string; _source?: unknown; error?: ServerError }[];
}

/** Gets documents as they are now, searchable or not. An index that does not exist has none. */
export function getDocuments(
  client: SearchClient,
  index: string,
  names: { id: string; routing?: string }[],
  signal: AbortSignal,
): Promise<(StoredDocument | undefined)[]> {
  const attempt = async (): Promise<(StoredDocument | undefined)[]> => {
    if (names.length === 0) return [];
    const body = { docs: names.map(({ id, routing }) => ({ _id: id, routing })) };
    const { docs } = await client.send<GetAnswer>(
      { method: 'POST', path: pathOf(index, '_mget'), body, parse: parseExactly },
      signal,
    );
    return docs.map(({ found, _version, _routing: routing, _source: source, error }) => {
      if (error && !/index_not_found|routing_missing/.test(error.type ?? ''))
        throw new SinkError(503, '', sinkErrorOf(0, error).message);
      return found ? { version: Number(_version?.valueOf()), routing, source } : undefined;
    });
  };
  return client.outage.retry(attempt, isSinkUnavailable, signal);
}

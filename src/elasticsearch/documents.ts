import { backslash, closingBrace, openingBrace, quotationMark } from '../support/ascii.js';
import { pathOf, ShardsError, sinkErrorOf, type ServerError } from './client.js';
import type { Send } from './indexes.js';

export interface StoredDocument {
  version: number;
  routing?: string;
  /** As the server gives it back, which is byte for byte as it was written, unless the index changes it. */
  json?: string;
}

interface GetAnswer {
  docs?: { found?: boolean; _version: number; _routing?: string; _source?: number; error?: ServerError }[];
  sources: string[];
}

/**
 * Gets documents as they are now, searchable or not. An index that does not exist has none. With one shard, a document
 * is found whatever its routing.
 */
export async function getDocuments(
  send: Send,
  index: string,
  names: { id: string; routing?: string }[],
  withSource: boolean,
): Promise<(StoredDocument | undefined)[]> {
  if (names.length === 0) return [];
  const { docs, sources } = await send<GetAnswer>({
    method: 'POST',
    path: pathOf(index, '_mget'),
    // Elasticsearch 8 leaves the routing out with the source, unless it is asked for.
    query: withSource ? {} : { _source: false, stored_fields: '_routing' },
    body: { docs: names.map(({ id, routing }) => ({ _id: id, routing })) },
    parse: parseAroundSources,
  });
  if (docs?.length !== names.length) throw new ShardsError(index);
  return docs.map(({ found, _version: version, _routing: routing, _source: source, error }) => {
    if (error && !/index_not_found|routing_missing/.test(error.type ?? ''))
      throw new ShardsError(index, sinkErrorOf(0, error).message);
    return found ? { version, routing, json: source === undefined ? undefined : sources[source] } : undefined;
  });
}

/** Leaves each source as text, and puts its ordinal in its place. Most are never parsed, since they equal their rows. */
function parseAroundSources(json: string): GetAnswer {
  const sources: string[] = [];
  const key = /"_source"\s*:\s*(?=\{)/g;
  let rest = '';
  let from = 0;
  while (key.test(json)) {
    const [start, end] = [key.lastIndex, endOfObject(json, key.lastIndex)];
    rest += `${json.slice(from, start)}${sources.push(json.slice(start, end)) - 1}`;
    from = key.lastIndex = end;
  }
  return { ...(JSON.parse(rest + json.slice(from)) as object), sources };
}

function endOfObject(json: string, start: number): number {
  for (let at = start, depth = 0; at < json.length; at++) {
    const mark = json.charCodeAt(at);
    if (mark === quotationMark) at = endOfString(json, at);
    else if (mark === openingBrace) depth++;
    else if (mark === closingBrace && --depth === 0) return at + 1;
  }
  return json.length;
}

/** From its opening quotation mark to its closing one. */
function endOfString(json: string, start: number): number {
  for (let at = start; (at = json.indexOf('"', at + 1)) >= 0;) {
    let backslashes = 0;
    while (json.charCodeAt(at - backslashes - 1) === backslash) backslashes++;
    if (backslashes % 2 === 0) return at;
  }
  return json.length;
}

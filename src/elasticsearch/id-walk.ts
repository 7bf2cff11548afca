/**
 * Lists the ids of an index a page at a time, at any pace, from a cursor that can be stored.
 *
 * It goes by `_seq_no`, which every write raises, and keeps nothing open on the server. A document that is not written
 * meanwhile is listed exactly once. Each search is limited to a range of numbers, so its cost does not grow with the
 * index.
 */
import type { IdCursor } from '../model/id.js';
import { pathOf, ShardsError } from './client.js';
import type { Send } from './indexes.js';

export interface Hit {
  id: string;
  routing?: string;
  version: number;
}

export interface IdPage {
  hits: Hit[];
  /** Undefined at the end. */
  next?: IdCursor;
}

type NumberedHit = Hit & { seqNo: number };

interface SearchAnswer {
  timed_out?: boolean;
  _shards?: { total: number; successful: number };
  hits?: { total?: { value: number }; hits?: { _id: string; _routing?: string; _version: number; sort?: [number] }[] };
}

/** Makes every applied write searchable. */
export async function refresh(send: Send, index: string): Promise<void> {
  const request = { method: 'POST', path: pathOf(index, '_refresh') } as const;
  const { _shards } = await send<{ _shards?: { successful: number; failed: number } }>(request);
  if (!_shards || _shards.failed > 0 || _shards.successful === 0) throw new ShardsError(index);
}

/** A page can be shorter than `size` without being the last. */
export async function readIds(send: Send, index: string, size: number, cursor?: IdCursor): Promise<IdPage> {
  const to = cursor && Math.min(cursor.from + cursor.span - 1, cursor.last);
  const found = await bySeqNo(send, index, size, 'asc', cursor && { gte: cursor.from, lte: to });
  const [lowest, highest] = [found[0]?.seqNo ?? 0, found.at(-1)?.seqNo ?? 0];
  if (found.length < size) {
    if (!cursor || to === cursor.last) return { hits: found };
    const next = { ...cursor, from: cursor.from + cursor.span, span: 8 * cursor.span };
    return found.length > 0 ? { hits: found, next } : readIds(send, index, size, next);
  }
  // Each shard counts for itself, so the page may have only some of the documents with its highest number.
  if (lowest === highest) return readIds(send, index, 2 * size, cursor);
  const last = cursor?.last ?? (await bySeqNo(send, index, 1, 'desc'))[0]?.seqNo ?? highest;
  const next = { from: highest, span: 2 * (highest - lowest + 1), last: Math.max(last, highest) };
  return { hits: found.filter(({ seqNo }) => seqNo < highest), next };
}

/** Some documents, chosen at random among those that have been refreshed, and how many there are in all. */
export function sampleIds(send: Send, index: string, size: number): Promise<{ hits: Hit[]; total: number }> {
  return search(send, index, { size, query: { function_score: { random_score: {} } }, track_total_hits: true });
}

async function bySeqNo(
  send: Send,
  index: string,
  size: number,
  order: 'asc' | 'desc',
  range?: object,
): Promise<NumberedHit[]> {
  const query = range && { range: { _seq_no: range } };
  return (await search(send, index, { size, query, sort: { _seq_no: order }, track_total_hits: false })).hits;
}

async function search(send: Send, index: string, body: object): Promise<{ hits: NumberedHit[]; total: number }> {
  const filter_path = 'timed_out,_shards,hits.total,hits.hits._id,hits.hits._routing,hits.hits._version,hits.hits.sort';
  const { timed_out, _shards, hits } = await send<SearchAnswer>({
    method: 'POST',
    path: pathOf(index, '_search'),
    query: { filter_path },
    body: { ...body, _source: false, version: true },
  });
  if (timed_out !== false || !_shards?.total || _shards.successful < _shards.total) throw new ShardsError(index);
  return {
    total: hits?.total?.value ?? 0,
    hits: (hits?.hits ?? []).map(({ _id: id, _routing: routing, _version: version, sort: [seqNo] = [0] }) => ({
      id,
      routing,
      version,
      seqNo,
    })),
  };
}

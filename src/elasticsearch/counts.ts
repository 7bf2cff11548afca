import { SinkError } from './client.js';
import type { Send } from './indexes.js';

interface Counted {
  timed_out?: boolean;
  _shards?: { total: number; successful: number };
  hits?: { total: { value: number } };
}

/**
 * How many documents a search finds in each index, in one request. The server's statistics would count the objects of
 * nested fields too. @returns undefined for an index that is missing, closed, or lacks a shard
 */
export async function countDocuments(send: Send, indexes: string[]): Promise<(number | undefined)[]> {
  if (indexes.length === 0) return [];
  const lines = indexes.flatMap((index) => [{ index }, { size: 0, track_total_hits: true }]);
  const ndjson = Buffer.from(lines.map((line) => `${JSON.stringify(line)}\n`).join(''));
  const { responses } = await send<{ responses?: Counted[] }>({ method: 'POST', path: '/_msearch', ndjson });
  if (responses?.length !== indexes.length) throw new SinkError(0, '', 'The answer to a count lacks indexes.');
  return responses.map(({ timed_out, _shards, hits }) =>
    timed_out || _shards?.successful !== _shards?.total ? undefined : hits?.total.value,
  );
}

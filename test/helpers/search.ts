// A client of its own for the search server: plain HTTP, so that no library stands between a test and the bytes.
import { readFile } from 'node:fs/promises';
import { request as httpRequest, type IncomingMessage } from 'node:http';
import { request as httpsRequest } from 'node:https';
import { text as readText } from 'node:stream/consumers';
import type { SinkHandle } from '../../scripts/servers/index.js';
import { parse } from './parse-json.js';

const scrollPageDocuments = 5000;

export type SinkAccess = Omit<SinkHandle, 'name'>;

export interface StoredDocument {
  id: string;
  /** Every number in it is a LosslessNumber. */
  fields: Record<string, unknown>;
}

export interface Answer {
  status: number;
  text: string;
}

interface ScrollPage {
  _scroll_id: string;
  _shards: { failed: unknown };
  hits: { hits: { _id: string; _source: Record<string, unknown> }[] };
}

/** Sends one request, and returns the answer whatever its status. */
export async function send(sink: SinkAccess, method: string, path: string, body?: object): Promise<Answer> {
  const payload = body === undefined ? '' : JSON.stringify(body);
  const options = {
    method,
    headers: { 'content-type': 'application/json', 'content-length': Buffer.byteLength(payload) },
    // A kept connection would be a dead one after a test has restarted the server.
    agent: false,
    ...(sink.caFile !== undefined && { ca: await readFile(sink.caFile) }),
    ...(sink.username !== undefined && { auth: `${sink.username}:${sink.password}` }),
  };
  const request = sink.url.startsWith('https:') ? httpsRequest : httpRequest;
  const response = await new Promise<IncomingMessage>((resolve, reject) => {
    request(`${sink.url}${path}`, options, resolve).on('error', reject).end(payload);
  });
  return { status: response.statusCode ?? 0, text: await readText(response) };
}

/** Sends one request that must succeed, and returns its JSON. */
export async function ask<T>(sink: SinkAccess, method: string, path: string, body?: object): Promise<T> {
  return JSON.parse(successful(await send(sink, method, path, body))) as T;
}

/** Refreshes an index and reads all of it. It gives undefined if there is no such index. */
export async function readIndex(sink: SinkAccess, index: string): Promise<StoredDocument[] | undefined> {
  const path = `/${encodeURIComponent(index)}`;
  const refresh = await send(sink, 'POST', `${path}/_refresh`);
  if (refresh.status === 404) return undefined;
  successful(refresh);

  const documents: StoredDocument[] = [];
  let answer = await send(sink, 'POST', `${path}/_search?scroll=1m`, { size: scrollPageDocuments, sort: '_doc' });
  for (;;) {
    const { _scroll_id: scrollId, _shards: shards, hits } = parse(successful(answer)) as ScrollPage;
    if (String(shards.failed) !== '0') throw new Error(`Some shards of ${index} did not answer.`);
    documents.push(...hits.hits.map((hit) => ({ id: hit._id, fields: hit._source })));
    if (hits.hits.length === 0) {
      await send(sink, 'DELETE', '/_search/scroll', { scroll_id: scrollId });
      return documents;
    }
    answer = await send(sink, 'POST', '/_search/scroll', { scroll: '1m', scroll_id: scrollId });
  }
}

function successful({ status, text }: Answer): string {
  if (status >= 300) throw new Error(`The search server answered ${status}: ${text}`);
  return text;
}

import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';

const pollMs = 20;

/** The benchmark's own view of one index. */
export class Index {
  readonly url: string;

  constructor(
    private readonly sinkUrl: string,
    readonly name: string,
  ) {
    this.url = `${sinkUrl}/${name}`;
  }

  async create(properties: object): Promise<void> {
    await ask(this.url, 'PUT', { settings: { number_of_shards: 1, number_of_replicas: 0 }, mappings: { properties } });
  }

  async remove(): Promise<void> {
    await ask(this.url, 'DELETE');
  }

  async get(id: number): Promise<{ stock?: number } | undefined> {
    const answer = await fetch(`${this.url}/_source/${id}`);
    const document = (await answer.json()) as { stock?: number };
    return answer.ok ? document : undefined;
  }

  async properties(): Promise<object> {
    const answer = await ask<Record<string, { mappings: { properties: object } }>>(`${this.url}/_mapping`, 'GET');
    return Object.values(answer)[0]?.mappings.properties ?? {};
  }

  /**
   * Returns when a search agrees with the totals. Searching all along would cost the tool under test a refresh each
   * time, so it starts once the last row can be read by id.
   */
  async untilAgrees(
    { lastId, count, stock }: { lastId: number; count: number; stock?: number },
    hasFailed: () => void,
  ): Promise<void> {
    for (; !(await this.get(lastId)); await sleep(pollMs)) hasFailed();
    for (; ; await sleep(pollMs)) {
      hasFailed();
      await ask(`${this.url}/_refresh`, 'POST');
      const query = { size: 0, track_total_hits: true, aggs: { stock: { sum: { field: 'stock' } } } };
      type Answer = { hits: { total: { value: number } }; aggregations: { stock: { value: number } } };
      const { hits, aggregations } = await ask<Answer>(`${this.url}/_search`, 'POST', query);
      if (hits.total.value === count && aggregations.stock.value === (stock ?? 0)) return;
    }
  }

  /** A result counts only if this passes. */
  async mustEqual(expected: Map<string, string>): Promise<void> {
    type Page = { _scroll_id: string; hits: { hits: { _id: string; _source: object }[] } };
    let seen = 0;
    let page = await ask<Page>(`${this.url}/_search?scroll=1m`, 'POST', { size: 10_000, sort: '_doc' });
    while (page.hits.hits.length > 0) {
      for (const { _id, _source } of page.hits.hits) {
        const wanted = expected.get(_id);
        if (isDeepStrictEqual(_source, JSON.parse(wanted ?? 'null'))) seen++;
        else throw new Error(`${this.name} has ${JSON.stringify(_source)} for ${wanted ?? 'no row'}.`);
      }
      page = await ask<Page>(`${this.sinkUrl}/_search/scroll`, 'POST', { scroll: '1m', scroll_id: page._scroll_id });
    }
    if (seen !== expected.size) throw new Error(`${this.name} has ${seen} documents for ${expected.size} rows.`);
  }
}

export async function ask<T>(url: string, method: string, body?: object | Buffer): Promise<T> {
  const payload = body === undefined || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const answer = await fetch(url, { method, body: payload, headers: { 'content-type': 'application/json' } });
  if (!answer.ok) throw new Error(`${method} ${url} answered ${answer.status}: ${await answer.text()}`);
  return (await answer.json()) as T;
}

// Works out the shop's documents from plain SELECTs, and compares them with what a search finds without a refresh.
import { isDeepStrictEqual } from 'node:util';
import type { Connection, RowDataPacket } from 'mysql2/promise';
import { ask, type SinkAccess } from '../helpers/search.js';
import { totals, type Edits, type IndexName } from './shop.js';

type Row = Record<string, number>;
type Hit = { _id: string; _routing?: string; _source: object };

const tables = ['courier', 'orders', 'item', 'stock', 'author', 'post', 'reply', 'brand', 'label', 'product', 'note'];

export async function expectedDocuments(connection: Connection, edits: Edits) {
  const [results] = await connection.query<RowDataPacket[][]>(
    tables.map((table) => `SELECT * FROM ${table} ORDER BY 1`).join(';'),
  );
  const rows = (table: string) => results[tables.indexOf(table)] as Row[];
  const one = (table: string, id?: number) => rows(table).find((row) => row.id === id) ?? null;
  const shaped = (table: string, lacksMemo = false) =>
    rows(table).map(({ memo, ...row }) => (lacksMemo ? row : { ...row, memo }));
  return {
    orders: shaped('orders', edits.ordersLackMemo),
    items: shaped('item', edits.itemsLackMemo),
    stock: rows('stock')
      .filter(({ listed }) => listed === 1)
      .map((row) => ({ ...row, free: row.amount! - row.reserved! })),
    posts: rows('post').map((row) => ({
      ...Object.fromEntries(Object.entries(row).filter(([name]) => name !== 'cost')),
      author: one('author', row.author_id),
      replies: rows('reply')
        .filter(({ post_id }) => post_id === row.id)
        .sort((a, b) => a.id! - b.id!),
    })),
    products: rows('product').map((row) => ({
      ...row,
      brand: { rev: rows('brand')[0]!.rev },
      label: one('label', row.label_id),
    })),
    totals: (await connection.query<RowDataPacket[]>(totals))[0] as Row[],
    notes: rows('note'),
    ...(edits.hasCouriers && { couriers: rows('courier') }),
  } as Partial<Record<IndexName, Row[]>>;
}

export async function differences(sink: SinkAccess, index: string, documents: Row[]) {
  const path = `/${index}/_search?filter_path=hits.hits._id,hits.hits._routing,hits.hits._source`;
  const { hits } = await ask<{ hits?: { hits: Hit[] } }>(sink, 'POST', path, { size: 10_000, sort: '_doc' });
  const missing = new Map(documents.map((document) => [String(document.id), document]));
  const found: string[] = [];
  for (const { _id, _routing, _source } of hits?.hits ?? []) {
    const expected = missing.get(_id);
    missing.delete(_id);
    if (!expected) found.push(`${index} ${_id} is extra: ${JSON.stringify(_source)}`);
    else if (!isDeepStrictEqual(_source, { ...expected }))
      found.push(`${index} ${_id} is ${JSON.stringify(_source)}, not ${JSON.stringify(expected)}`);
    else if (_routing !== expected.order_id?.toString()) found.push(`${index} ${_id} is routed by ${_routing}`);
  }
  // A search finds a document by its fraction only if the field has a type for it.
  const halves = documents.filter(({ weight }) => weight === 1.5).length;
  const query = { range: { weight: { gt: 1.2 } } };
  const { count } =
    halves > 0 ? await ask<{ count: number }>(sink, 'POST', `/${index}/_count`, { query }) : { count: 0 };
  if (count !== halves) found.push(`${index} has ${count} documents whose weight is above 1.2, not ${halves}`);
  return [...found, ...[...missing.keys()].map((id) => `${index} ${id} is missing`)];
}

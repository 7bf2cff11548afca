import { isSame } from '../../test/helpers/oracle-values.js';
import { expectedDocuments, type TableSpec } from '../../test/helpers/oracle.js';
import { readIndex, type SinkAccess } from '../../test/helpers/search.js';

type Fields = Record<string, unknown>;
type Database = Pick<TableSpec, 'connection' | 'database'>;

/** Compares the joined index with orders that are put together here, from one plain SELECT of each table. */
export async function orderDifferences(database: Database, sink: SinkAccess): Promise<string[]> {
  const expected = await expectedOrders(database);
  const stored = new Map((await readIndex(sink, 'orders'))?.map(({ id, fields }) => [id, fields]));
  const ids = new Set([...expected.keys(), ...stored.keys()]);
  return [...ids].filter((id) => !isSame(expected.get(id), stored.get(id))).map((id) => `Order ${id} differs.`);
}

async function expectedOrders(database: Database): Promise<Map<string, Fields>> {
  const read = async (table: string, columns?: string[]): Promise<Map<string, Fields>> =>
    new Map((await expectedDocuments({ ...database, table, columns })).map(({ id, fields }) => [id, fields]));
  const customers = await read('customers', ['email', 'city']);
  const products = await read('products', ['name']);
  const lines = [...(await read('order_lines')).values()].sort((a, b) => Number(a.line) - Number(b.line));

  const orders = new Map<string, Fields & { lines: Fields[] }>();
  for (const [id, order] of await read('orders')) {
    orders.set(id, { ...order, customer: customers.get(String(order.customer_id)), lines: [] });
  }
  for (const { order_id: order, product_id: product, line, quantity } of lines) {
    orders.get(String(order))?.lines.push({ line, quantity, product: products.get(String(product))?.name });
  }
  return orders;
}

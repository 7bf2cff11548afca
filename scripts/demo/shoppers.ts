import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, ResultSetHeader } from 'mysql2/promise';

// As shop.sql fills them.
const products = 1000;
const customers = 4000;
const firstOrders = 10_000;

const pauseMs = 5;

/** Keeps the shop busy: orders are placed, paid and cancelled, each in a transaction. */
export class Shoppers {
  readonly rows = { inserted: 0, updated: 0, deleted: 0 };
  readonly #finished: Promise<void>;
  #lastOrder = firstOrders;
  #open = true;

  constructor(private readonly connection: Connection) {
    this.#finished = this.#shop();
    // A failure is reported by stop().
    this.#finished.catch(() => undefined);
  }

  get changes(): number {
    return this.rows.inserted + this.rows.updated + this.rows.deleted;
  }

  stop(): Promise<void> {
    this.#open = false;
    return this.#finished;
  }

  async #shop(): Promise<void> {
    while (this.#open) {
      await this.connection.beginTransaction();
      const roll = randomInt(10);
      await (roll < 5 ? this.#placeOrder() : roll < 8 ? this.#payOrder() : this.#cancelOrder());
      await this.connection.commit();
      await sleep(pauseMs);
    }
    await this.connection.end();
  }

  async #placeOrder(): Promise<void> {
    const order = await this.#write('inserted', 'INSERT INTO orders (customer_id) VALUES (?)', anyOf(customers));
    this.#lastOrder = order.insertId;
    for (let line = anyOf(3); line > 0; line--) {
      const product = anyOf(products);
      await this.#write('inserted', 'INSERT INTO order_lines VALUES (?, ?, ?, 1)', order.insertId, line, product);
      await this.#write('updated', 'UPDATE products SET stock = IF(stock > 1, stock - 1, 200) WHERE id = ?', product);
    }
  }

  async #payOrder(): Promise<void> {
    const sql = "UPDATE orders SET status = 'paid' WHERE id = ? AND status = 'placed'";
    await this.#write('updated', sql, anyOf(this.#lastOrder));
  }

  // Its lines go by a cascade, which MariaDB keeps out of the binlog.
  async #cancelOrder(): Promise<void> {
    await this.#write('deleted', 'DELETE FROM orders WHERE id = ?', anyOf(this.#lastOrder));
  }

  async #write(kind: keyof Shoppers['rows'], sql: string, ...values: number[]): Promise<ResultSetHeader> {
    const [result] = await this.connection.query<ResultSetHeader>(sql, values);
    this.rows[kind] += result.affectedRows;
    return result;
  }
}

function anyOf(last: number): number {
  return randomInt(1, last + 1);
}

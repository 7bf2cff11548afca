import type { Connection, RowDataPacket } from 'mysql2/promise';

const vocabularyWords = 20_000;
const insertRows = 2_000;
const pageRows = 20_000;
export const hotRows = 1_000;

/** Every tool writes to an index with this mapping. */
export const properties = {
  id: { type: 'long' },
  seller_id: { type: 'long' },
  brand_id: { type: 'long' },
  stock: { type: 'long' },
  sku: { type: 'keyword' },
  title: { type: 'text' },
  body: { type: 'text' },
  price: { type: 'double' },
  created_at: { type: 'date' },
  state: { type: 'keyword' },
};

/** The same numbers on every run. */
function seeded(): (below: number) => number {
  let state = 1;
  return (below) => (state = (state * 48_271) % 2_147_483_647) % below;
}

export async function createTable(connection: Connection, rows: number): Promise<void> {
  const random = seeded();
  const word = (): string => Array.from({ length: 3 + random(4) }, () => String.fromCharCode(97 + random(26))).join('');
  const vocabulary = Array.from({ length: vocabularyWords }, word);
  const words = (count: number): string =>
    Array.from({ length: count }, () => vocabulary[random(vocabularyWords)]).join(' ');

  await connection.query(`CREATE TABLE item (
    id INT PRIMARY KEY, seller_id INT NOT NULL, brand_id INT NOT NULL, stock INT NOT NULL, sku VARCHAR(16) NOT NULL,
    title VARCHAR(100) NOT NULL, body TEXT NOT NULL, price DECIMAL(10, 2) NOT NULL, created_at DATETIME NOT NULL,
    state ENUM('draft', 'listed', 'sold') NOT NULL, KEY (brand_id))`);
  for (let first = 1; first <= rows; first += insertRows) {
    const values = Array.from({ length: Math.min(insertRows, rows - first + 1) }, (_, at) => [
      ...[first + at, random(50_000), 1 + random(500), random(1_000), `SKU-${random(1e7)}`, words(5), words(33)],
      ...[random(1e6) / 100, new Date(1.7e12 + random(3e7) * 1000).toISOString().slice(0, 19), 1 + random(3)],
    ]);
    await connection.query('INSERT INTO item VALUES ?', [values]);
  }
}

/** Copies rows of `item`, under the ids after `lastId`, in one transaction. */
export async function fillLikeItem(connection: Connection, table: string, rows: number, lastId = 0): Promise<void> {
  const { count } = await totalsOf(connection);
  await connection.query(`CREATE TABLE IF NOT EXISTS ${table} LIKE item`);
  await connection.query(`INSERT INTO ${table} SELECT ${lastId} + ROW_NUMBER() OVER (), seller_id, brand_id, stock, sku, title, body,
    price, created_at, state FROM seq_1_to_${Math.ceil(rows / count)} STRAIGHT_JOIN item LIMIT ${rows}`);
}

/** One-row transactions. The last is an insert, whose arrival says that the others are near. */
export async function changeRows(connection: Connection, table: string, count: number): Promise<void> {
  // Inserts and deletes take turns, and a row that a delete has taken is not picked again: every statement logs a row.
  await connection.query(`CREATE OR REPLACE PROCEDURE change_rows() BEGIN
    DECLARE done BIGINT DEFAULT 0; DECLARE low, high, first, spread INT;
    SELECT MIN(id), MAX(id) INTO low, high FROM ${table} WHERE id > ${hotRows};
    SET first = low + ${count} DIV 10 + 1, spread = high - first;
    WHILE done <= ${count - (count % 10)} DO
      CASE
        WHEN done % 10 = 0 THEN SET high = high + 1;
          INSERT INTO ${table} SELECT high, seller_id, brand_id, stock, sku, title, body, price, created_at, state FROM ${table} WHERE id = low;
        WHEN done % 10 = 1 THEN DELETE FROM ${table} WHERE id = low; SET low = low + 1;
        WHEN done % 10 < 6 THEN UPDATE ${table} SET stock = stock + 1 WHERE id = first + done * 7919 % spread;
        ELSE UPDATE ${table} SET stock = stock + 1 WHERE id = 1 + (done DIV 10 * 4 + done % 10) % ${hotRows};
      END CASE;
      SET done = done + 1;
    END WHILE;
  END`);
  await connection.query('CALL change_rows()');
}

export interface Totals {
  count: number;
  stock: number;
  lastId: number;
}

export async function totalsOf(connection: Connection, table = 'item'): Promise<Totals> {
  const [[row]] = await connection.query<RowDataPacket[]>(
    `SELECT COUNT(*) AS count, SUM(stock) AS stock, MAX(id) AS id FROM ${table}`,
  );
  return { count: Number(row?.count), stock: Number(row?.stock), lastId: Number(row?.id) };
}

/** A row's document, as the server itself spells it. Any table but `product` is like `item`. */
function documentSql(table: string): string {
  const members = Object.keys(properties).map(
    (name) => `'${name}', ${name === 'created_at' ? "REPLACE(created_at, ' ', 'T')" : name}`,
  );
  const joined = `'id', id, 'brand_id', brand_id, 'title', title, 'body', body, 'price', price,
    'brand', (SELECT JSON_OBJECT('id', b.id, 'name', b.name) FROM brand b WHERE b.id = brand_id),
    'variants', (SELECT JSON_ARRAYAGG(JSON_OBJECT('id', v.id, 'size', size, 'stock', stock) ORDER BY v.id) FROM variant v WHERE product_id = product.id),
    'tags', (SELECT JSON_ARRAYAGG(t.name ORDER BY t.id) FROM product_tag JOIN tag t ON t.id = tag_id WHERE product_id = product.id)`;
  return `CONCAT(JSON_COMPACT(JSON_OBJECT(${table === 'product' ? joined : members.join()})), '')`;
}

export interface Digest {
  count: number;
  /** Of the CRC-32 of each id with its document. */
  sum: number;
}

export async function digestOf(connection: Connection, table: string): Promise<Digest> {
  const [[row]] = await connection.query<RowDataPacket[]>(
    `SELECT COUNT(*) AS count, SUM(CRC32(CONCAT(id, ${documentSql(table)}))) % ${2 ** 32} AS sum FROM ${table}`,
  );
  return { count: Number(row?.count), sum: Number(row?.sum) };
}

export async function* documentsOf(connection: Connection, table: string): AsyncGenerator<[id: string, json: string]> {
  for (let after = '0'; ;) {
    const [rows] = await connection.query<RowDataPacket[][]>({
      sql: `SELECT id, ${documentSql(table)} FROM ${table} WHERE id > ${after} ORDER BY id LIMIT ${pageRows}`,
      rowsAsArray: true,
      typeCast: (field) => field.string('utf8'),
    });
    const page = rows as unknown as [string, string][];
    yield* page;
    if (page.length < pageRows) return;
    [after] = page.at(-1)!;
  }
}

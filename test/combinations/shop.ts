// The tables and indexes that every case works on. Each write raises its row's `rev`, and no deleted id is used again.

/** All of them have one brand, so that its change takes more than one batch. */
export const productCount = 1_200;

const rev = 'rev INT NOT NULL DEFAULT 0';
const products = Array.from({ length: productCount }, (_, at) => `(${at + 1})`);

export const schema = `
  CREATE TABLE customer (id INT PRIMARY KEY);
  CREATE TABLE courier (id INT PRIMARY KEY, ${rev});
  CREATE TABLE orders (
    id INT PRIMARY KEY, customer_id INT, courier_id INT, code VARCHAR(9) DEFAULT '1', memo INT DEFAULT 1, ${rev},
    FOREIGN KEY (customer_id) REFERENCES customer (id) ON DELETE CASCADE ON UPDATE CASCADE,
    FOREIGN KEY (courier_id) REFERENCES courier (id) ON DELETE SET NULL ON UPDATE CASCADE);
  CREATE TABLE item (
    id INT PRIMARY KEY, order_id INT NOT NULL, memo INT DEFAULT 1, weight INT DEFAULT 1, ${rev},
    FOREIGN KEY (order_id) REFERENCES orders (id) ON DELETE CASCADE ON UPDATE CASCADE);
  CREATE TABLE stock (
    id INT PRIMARY KEY, listed INT DEFAULT 1, amount INT UNSIGNED DEFAULT 9, reserved INT UNSIGNED DEFAULT 2, ${rev});
  CREATE TABLE author (id INT PRIMARY KEY, name VARCHAR(9), ${rev});
  CREATE TABLE post (id INT PRIMARY KEY, author_id INT, cost INT DEFAULT 5, ${rev}, KEY (author_id));
  CREATE TABLE reply (id INT PRIMARY KEY, post_id INT, ${rev}, KEY (post_id));
  CREATE TABLE brand (id INT PRIMARY KEY, ${rev});
  CREATE TABLE label (id INT PRIMARY KEY, ${rev});
  CREATE TABLE product (
    id INT PRIMARY KEY, brand_id INT DEFAULT 1, label_id INT, ${rev}, KEY (label_id),
    FOREIGN KEY (brand_id) REFERENCES brand (id));
  CREATE TABLE note (id INT PRIMARY KEY, ${rev});

  INSERT INTO customer VALUES (1);
  INSERT INTO orders (id, customer_id) VALUES (1, 1), (2, 1);
  INSERT INTO item (id, order_id) VALUES (1, 1);
  INSERT INTO stock (id) VALUES (1), (2), (3), (4);
  INSERT INTO author (id, name) VALUES (1, 'Ada'), (2, 'Bo');
  INSERT INTO post (id, author_id) VALUES (1, 1), (2, 1), (3, 2);
  INSERT INTO reply (id, post_id) VALUES (1, 1), (2, 1), (3, 2);
  INSERT INTO brand (id) VALUES (1);
  INSERT INTO label (id) VALUES (1);
  INSERT INTO product (id) VALUES ${products.join()};
  UPDATE product SET label_id = 1 WHERE id % 100 = 0;
  INSERT INTO note (id) VALUES (1)`;

/** Its tables cascade, are truncated and are altered. */
export const totals = `
  SELECT o.id * 10 AS id, o.rev, c.rev AS courier, parts.count, parts.revs
  FROM orders o LEFT JOIN courier c ON c.id = o.courier_id
  JOIN (SELECT order_id, COUNT(*) AS count, MAX(rev) AS revs FROM item GROUP BY order_id) parts ON parts.order_id = o.id
  UNION ALL
  SELECT l.id * 10 + 1, l.rev, NULL, COUNT(p.id), MAX(p.rev) FROM label l LEFT JOIN product p ON p.label_id = l.id GROUP BY l.id`;

/** What disturbances have changed in the pipeline file. */
export interface Edits {
  /** Of `broker.serve`. */
  servedPort?: number;
  ordersLackMemo?: boolean;
  itemsLackMemo?: boolean;
  hasCouriers?: boolean;
}

export const indexNames = ['orders', 'items', 'stock', 'posts', 'products', 'totals', 'notes', 'couriers'] as const;
export type IndexName = (typeof indexNames)[number];

// The long refresh interval leaves it to `wait` to make writes searchable.
const settings = { number_of_replicas: 0, refresh_interval: '60s', 'translog.durability': 'async' };

export function indexesOf(edits: Edits) {
  const indexes = {
    orders: {
      table: 'orders',
      mappings: { properties: { code: { type: 'integer' } } },
      ...(edits.ordersLackMemo && { exclude: ['memo'] }),
    },
    items: {
      table: 'item',
      routing: 'order_id',
      settings: { ...settings, number_of_shards: 2 },
      ...(edits.itemsLackMemo && { exclude: ['memo'] }),
    },
    stock: {
      table: 'stock',
      where: 'listed = 1',
      computed: { free: 'CAST(amount - reserved AS SIGNED)' },
    },
    posts: {
      table: 'post',
      exclude: ['cost'],
      embed: {
        author: { one: 'author', match: { id: 'author_id' } },
        replies: { many: 'reply', match: { post_id: 'id' } },
      },
    },
    products: {
      table: 'product',
      embed: { brand: { one: 'brand', columns: ['rev'] }, label: { one: 'label', match: { id: 'label_id' } } },
    },
    totals: { sql: totals, id: 'id' },
    // No disturbance touches this one.
    notes: { table: 'note' },
    ...(edits.hasCouriers && { couriers: { table: 'courier' } }),
  };
  return Object.entries(indexes).map(([name, index]) => [name as IndexName, { settings, ...index }] as const);
}

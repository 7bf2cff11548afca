-- A small shop for the demo and for docker-compose.yml. It runs on MySQL 8 and later, and on MariaDB.
CREATE DATABASE shop CHARACTER SET utf8mb4;
USE shop;

CREATE TABLE products (
  id INT PRIMARY KEY AUTO_INCREMENT,
  name VARCHAR(100) NOT NULL,
  price DECIMAL(8, 2) NOT NULL,
  cost_price DECIMAL(8, 2) NOT NULL,
  stock INT NOT NULL,
  labels SET('new', 'sale', 'recycled') NOT NULL DEFAULT '',
  details JSON
);

CREATE TABLE customers (
  id INT PRIMARY KEY AUTO_INCREMENT,
  email VARCHAR(100) NOT NULL UNIQUE,
  city VARCHAR(50) NOT NULL,
  password_hash BINARY(32) NOT NULL,
  joined_on DATE NOT NULL
);

CREATE TABLE orders (
  id BIGINT PRIMARY KEY AUTO_INCREMENT,
  customer_id INT NOT NULL,
  status ENUM('placed', 'paid', 'shipped') NOT NULL DEFAULT 'placed',
  placed_at TIMESTAMP(3) NOT NULL DEFAULT CURRENT_TIMESTAMP(3),
  FOREIGN KEY (customer_id) REFERENCES customers (id)
);

CREATE TABLE order_lines (
  order_id BIGINT NOT NULL,
  line TINYINT NOT NULL,
  product_id INT NOT NULL,
  quantity SMALLINT NOT NULL,
  PRIMARY KEY (order_id, line),
  FOREIGN KEY (order_id) REFERENCES orders (id) ON DELETE CASCADE,
  FOREIGN KEY (product_id) REFERENCES products (id)
);

-- Every row is computed from its number, so the shop is the same each time.
CREATE VIEW digits AS
  SELECT 0 AS d UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4
  UNION SELECT 5 UNION SELECT 6 UNION SELECT 7 UNION SELECT 8 UNION SELECT 9;
CREATE VIEW numbers AS
  SELECT a.d + 10 * b.d + 100 * c.d + 1000 * e.d AS n FROM digits a, digits b, digits c, digits e;

INSERT INTO products (id, name, price, cost_price, stock, labels, details)
SELECT
  n + 1,
  CONCAT_WS(' ',
    ELT(1 + n % 10, 'Harbour', 'Dune', 'Fjord', 'Lagoon', 'Reef', 'Estuary', 'Cove', 'Skerry', 'Atoll', 'Delta'),
    ELT(1 + n DIV 10 % 10, 'copper', 'oak', 'steel', 'enamel', 'bamboo', 'brass', 'walnut', 'cork', 'slate', 'glass'),
    ELT(1 + n DIV 100, 'lantern', 'kettle', 'compass', 'flask', 'stool', 'tray', 'clock', 'mug', 'vase', 'bowl')),
  19.90 + CRC32(n) % 80,
  8.50 + CRC32(n) % 80 / 2,
  20 + CRC32(n) % 300,
  n % 8,
  JSON_OBJECT('grams', 150 + n * 7 % 900, 'giftWrap', n % 3 = 0)
FROM numbers WHERE n < 1000;

INSERT INTO customers (id, email, city, password_hash, joined_on)
SELECT
  n + 1,
  CONCAT('customer', n + 1, '@example.com'),
  ELT(1 + n % 6, 'Lisbon', 'Bergen', 'Busan', 'Halifax', 'Mombasa', 'Hobart'),
  UNHEX(SHA2(n, 256)),
  DATE '2022-01-01' + INTERVAL n % 1000 DAY
FROM numbers WHERE n < 4000;

INSERT INTO orders (id, customer_id, status, placed_at)
SELECT n + 1, 1 + CRC32(n) % 4000, 1 + n % 3, TIMESTAMP '2025-01-01 08:00:00' + INTERVAL n MINUTE
FROM numbers;

INSERT INTO order_lines (order_id, line, product_id, quantity)
SELECT n + 1, d + 1, 1 + CRC32(n * 10 + d) % 1000, 1 + (n + d) % 3
FROM numbers, digits WHERE d <= n % 4;

DROP VIEW numbers, digits;

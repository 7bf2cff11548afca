-- A transaction whose changes of keys take several commits has each of them recorded, for its own cascades and later ones.
-- @index item: { table: item }
CREATE TABLE customer (id INT PRIMARY KEY);
CREATE TABLE orders (id INT PRIMARY KEY, customer_id INT, FOREIGN KEY (customer_id) REFERENCES customer (id) ON DELETE CASCADE);
CREATE TABLE item (id INT PRIMARY KEY, order_id INT, FOREIGN KEY (order_id) REFERENCES orders (id) ON DELETE CASCADE);
-- @rows customer 4000 n
-- @rows orders 2000 n, n
-- @rows item 2000 n, n
-- @load
BEGIN; UPDATE orders SET customer_id = 2000 + id; DELETE FROM customer WHERE id <= 2500; COMMIT;
-- @sync
-- @has item 500 null
-- @has item 501 {"id":501,"order_id":501}
-- @if embedded
-- @kill
-- @end
-- On RocketMQ, the record outlives only a clean stop.
-- @if rocketmq
-- @stop
-- @end
DELETE FROM customer WHERE id < 4000;
-- @ends item 1999 null
-- @ends item 2000 {"id":2000,"order_id":2000}

# The pipeline of docker-compose.yml. The tables are in scripts/demo/shop.sql.
source:
  url: mysql://rowtide:${MYSQL_PASSWORD}@mysql:3306/shop
sink:
  url: http://elasticsearch:9200
broker:
  dir: /var/lib/rowtide # a volume, so that a new container goes on where the last one stopped

indexes:
  products:
    table: products
    exclude: [cost_price]
  customers:
    table: customers
    exclude: [password_hash]
  orders:
    table: orders
    embed: # joined by the foreign keys; a change to any of these tables rebuilds the orders that it touches
      customer: { one: customers, columns: [email, city] }
      lines:
        many: order_lines
        columns: [line, quantity]
        embed:
          product: { one: products, value: name }
  order_lines:
    table: order_lines

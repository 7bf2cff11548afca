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
  order_lines:
    table: order_lines

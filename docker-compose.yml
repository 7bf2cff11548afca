# Starts MySQL with a small shop database, Elasticsearch, and Rowtide to keep the two equal. Use it only to try Rowtide
# out, because the passwords are public.
#
# This file is untested: it passes `docker compose config`, but it has never been run, with or without the rocketmq
# profile, and the Dockerfile that it uses has never been built.
#
# To start everything, change a row, search for the change, and remove everything again:
#
#   docker compose up --build --detach
#   docker compose exec mysql mysql -proot-demo shop -e "UPDATE products SET name = 'Moonlight teapot' WHERE id = 1"
#   curl 'http://127.0.0.1:9200/products/_search?q=teapot&pretty'
#   docker compose down --volumes
services:
  mysql:
    image: mysql:9.7 # a ROW binlog and GTIDs are its defaults
    environment:
      MYSQL_ROOT_PASSWORD: root-demo
      MYSQL_INITDB_SKIP_TZINFO: 'yes'
    ports: ['127.0.0.1:3306:3306']
    volumes:
      - mysql:/var/lib/mysql
      - ./scripts/demo/shop.sql:/docker-entrypoint-initdb.d/1-shop.sql:ro
      - ./scripts/demo/compose-account.sql:/docker-entrypoint-initdb.d/2-account.sql:ro

  elasticsearch:
    image: elasticsearch:8.19.21
    environment:
      discovery.type: single-node
      xpack.security.enabled: 'false'
      cluster.routing.allocation.disk.threshold_enabled: 'false'
      ES_JAVA_OPTS: -Xms768m -Xmx768m
    ports: ['127.0.0.1:9200:9200']
    volumes:
      - elasticsearch:/usr/share/elasticsearch/data

  rowtide:
    build: .
    command: [run, /etc/rowtide/compose.yml]
    environment:
      MYSQL_PASSWORD: rowtide-demo
    volumes:
      - ./pipelines/compose.yml:/etc/rowtide/compose.yml:ro
      - rowtide:/var/lib/rowtide
    # Rowtide waits for both servers by itself, so neither needs to be ready.
    depends_on: [mysql, elasticsearch]
    restart: unless-stopped

  # With --profile rocketmq, two capture processes and two indexers also keep the index `catalog`, through RocketMQ.
  #
  #   docker compose --profile rocketmq up --build --detach
  #   docker compose exec indexer rowtide status /etc/rowtide/shop.yml
  rocketmq-namesrv:
    profiles: [rocketmq]
    image: apache/rocketmq:5.3.2
    command: [sh, mqnamesrv]
    environment:
      JAVA_OPT_EXT: -Xms256m -Xmx256m -Xmn128m

  rocketmq:
    profiles: [rocketmq]
    image: apache/rocketmq:5.3.2
    command: [sh, mqbroker, --enable-proxy, -n, 'rocketmq-namesrv:9876']
    environment:
      NAMESRV_ADDR: rocketmq-namesrv:9876
      JAVA_OPT_EXT: -Xms1g -Xmx1g -Xmn256m
    ports: ['127.0.0.1:8081:8081'] # gRPC
    depends_on: [rocketmq-namesrv]
    restart: unless-stopped

  rocketmq-topics:
    profiles: [rocketmq]
    image: apache/rocketmq:5.3.2
    environment:
      NAMESRV_ADDR: rocketmq-namesrv:9876
    command:
      - sh
      - -c
      - |
        until sh mqadmin clusterList | grep -q DefaultCluster; do sleep 2; done
        sh mqadmin updateTopic -c DefaultCluster -t shop_catalog -o true -a +message.type=FIFO
        sh mqadmin updateSubGroup -c DefaultCluster -g shop_catalog_indexers -o true
    depends_on: [rocketmq]

  capture: &member
    profiles: [rocketmq]
    build: .
    command: [run, /etc/rowtide/shop.yml, --role, capture]
    scale: 2
    environment:
      MYSQL_PASSWORD: rowtide-demo
    volumes:
      - ./pipelines/compose-rocketmq.yml:/etc/rowtide/shop.yml:ro
    depends_on:
      rocketmq-topics: { condition: service_completed_successfully }
    restart: unless-stopped

  indexer:
    <<: *member
    command: [run, /etc/rowtide/shop.yml, --role, index]

volumes:
  mysql:
  elasticsearch:
  rowtide:

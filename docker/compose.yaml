# Kafka, a Flink cluster, and the job from the topics forum-a and forum-b to the topic matches.
# The profile debezium adds PostgreSQL, Kafka Connect, and a job that follows the table customers.
name: terids

x-terids: &terids
  image: terids
  pull_policy: never
  init: true
  volumes:
    - data:/data
    - ./job.toml:/etc/terids/job.toml:ro
  environment:
    FLINK_PROPERTIES: |
      execution.checkpointing.savepoint-dir: file:///data/state/savepoints
      jobmanager.rpc.address: jobmanager
      jobmanager.memory.process.size: 1g
      taskmanager.memory.process.size: 2g
      taskmanager.numberOfTaskSlots: 1
      parallelism.default: 2
      rest.address: jobmanager
      web.submit.enable: false

services:
  kafka:
    image: &kafka apache/kafka:4.1.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9092:9092"
    volumes:
      - kafka:/var/lib/kafka/data
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 15s
      start_period: 1m

  topics:
    image: *kafka
    depends_on:
      kafka: { condition: service_healthy }
    command:
      - sh
      - -ec
      - |
        for topic in forum-a forum-b control matches rejects shop.public.customers entities; do
          /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 \
            --create --if-not-exists --topic "$$topic"
        done

  jobmanager:
    <<: *terids
    build:
      context: ..
      dockerfile: docker/Dockerfile
    pull_policy: build
    command: [jobmanager]
    restart: unless-stopped
    ports:
      - "127.0.0.1:8081:8081"
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://localhost:8081/overview"]
      interval: 5s
      start_period: 1m

  taskmanager:
    <<: *terids
    command: [taskmanager]
    restart: unless-stopped
    depends_on:
      jobmanager: { condition: service_healthy }
    deploy:
      replicas: 2

  job:
    <<: *terids
    depends_on:
      topics: { condition: service_completed_successfully }
      taskmanager: { condition: service_started }
    command:
      - submit
      - a=kafka://kafka:19092/forum-a
      - b=kafka://kafka:19092/forum-b
      - --config=/etc/terids/job.toml
      - --out=kafka://kafka:19092/matches
      - --rejects=kafka://kafka:19092/rejects
      - --control=kafka://kafka:19092/control
      - --state-dir=/data/state

  postgres:
    profiles: [debezium]
    image: postgres:15
    command: [postgres, -c, wal_level=logical]
    restart: unless-stopped
    ports:
      - "127.0.0.1:5432:5432"
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./debezium/customers.sql:/docker-entrypoint-initdb.d/customers.sql:ro
    environment:
      POSTGRES_PASSWORD: postgres
    healthcheck:
      # Over TCP, which the server does not offer until it has run customers.sql.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=postgres]
      interval: 5s
      start_period: 1m

  connect:
    profiles: [debezium]
    build: debezium
    init: true
    restart: unless-stopped
    volumes:
      - connect:/data
    depends_on:
      postgres: { condition: service_healthy }
      topics: { condition: service_completed_successfully }

  # It runs Flink in its own container, since the cluster's slots are taken.
  customers:
    <<: *terids
    profiles: [debezium]
    restart: unless-stopped
    stop_signal: SIGINT
    stop_grace_period: 90s
    environment: {}
    volumes:
      - data:/data
      - ./debezium/customers.toml:/etc/terids/customers.toml:ro
    depends_on:
      topics: { condition: service_completed_successfully }
    command:
      - terids
      - run
      - crm=kafka://kafka:19092/shop.public.customers
      - --config=/etc/terids/customers.toml
      - --out=kafka://kafka:19092/entities
      - --rejects=/data/customers-rejects.jsonl
      - --state-dir=/data/customers

volumes:
  connect:
  data:
  kafka:
  postgres:

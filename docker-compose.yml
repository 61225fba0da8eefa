# One market on one machine. First run `python3 -m deploy.passwords`: see docs/operator/deploy.md.
name: gateclose

x-health: &health
  interval: 10s
  timeout: 5s
  retries: 6
  start_period: 90s

x-ours: &ours
  build: { context: ., dockerfile: deploy/Dockerfile, target: market }
  restart: unless-stopped
  init: true

x-market-environment: &market-environment
  GATECLOSE_DATA_DIR: /data
  GATECLOSE_KAFKA: kafka:9093
  GATECLOSE_KAFKA_CA_FILE: /certificate/ca.pem
  GATECLOSE_KAFKA_USERNAME: operator
  GATECLOSE_KAFKA_PASSWORD: ${KAFKA_PASSWORD:?run python3 -m deploy.passwords}
  PREFECT_API_URL: http://prefect:4200/api
  PREFECT_API_AUTH_STRING: operator:${PREFECT_PASSWORD:?run python3 -m deploy.passwords}
  PREFECT_UI_URL: http://localhost:4200
  # Docker hands its own proxy settings to every container. These call only each other.
  no_proxy: "*"

x-market: &market
  <<: *ours
  environment: *market-environment
  depends_on:
    kafka: { condition: service_healthy }
    prefect: { condition: service_healthy }
  volumes:
    - certificate:/certificate:ro
    - ${MARKET_DIR:-./deploy/market}:/market:ro

x-sequencer: &sequencer
  <<: *market
  environment:
    <<: *market-environment
    FORWARDED_ALLOW_IPS: ${FORWARDED_ALLOW_IPS:-127.0.0.1}
    GATECLOSE_ALLOWED_HOSTS: ${PUBLIC_HOST:-localhost}
    GATECLOSE_OPERATOR_TOKEN: ${OPERATOR_TOKEN:?run python3 -m deploy.passwords}
  command: gateclose serve /market/market.toml --host 0.0.0.0 --port 8000 --workers 0
  healthcheck:
    <<: *health
    test: [CMD, python, -m, deploy.probe, "http://localhost:8000/readyz"]

services:
  kafka:
    <<: *ours
    build: { context: ., dockerfile: deploy/Dockerfile, target: kafka }
    command: >-
      python -m deploy.broker --secure --fsync --dir /data --port 9092
      --bind 0.0.0.0 --internal-host kafka --public-host ${PUBLIC_HOST:-localhost}
    environment:
      GATECLOSE_KAFKA_PASSWORD: ${KAFKA_PASSWORD:?run python3 -m deploy.passwords}
    ports: ["${PUBLIC_ADDRESS:-127.0.0.1}:9092:9092"]
    volumes: ["kafka:/data", "certificate:/data/public"]
    stop_grace_period: 20s
    healthcheck:
      <<: *health
      test: [CMD, python, -m, deploy.probe, "tls://localhost:9093", /data/public/ca.pem]

  postgres:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?run python3 -m deploy.passwords}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *health
      test: [CMD, pg_isready, --host, localhost, --port, "5432", --username, prefect]

  prefect:
    <<: *ours
    command: prefect server start --host 0.0.0.0 --port 4200
    environment:
      DO_NOT_TRACK: "1"
      PREFECT_HOME: /data
      PREFECT_SERVER_ANALYTICS_ENABLED: "false"
      PREFECT_SERVER_API_AUTH_STRING: operator:${PREFECT_PASSWORD:?run python3 -m deploy.passwords}
      PREFECT_SERVER_CORS_ALLOWED_ORIGINS: http://localhost:4200,http://127.0.0.1:4200
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://prefect:${POSTGRES_PASSWORD:?run python3 -m deploy.passwords}@postgres:5432/prefect
      PREFECT_SERVER_UI_API_URL: http://localhost:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /data/ui
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: { condition: service_healthy }
    healthcheck:
      <<: *health
      test: [CMD, python, -m, deploy.probe, "http://localhost:4200/api/ready"]

  # The same command twice: whichever hears no heartbeat from the other takes over.
  sequencer:
    <<: *sequencer
    ports: ["127.0.0.1:8000:8000"]

  standby:
    <<: *sequencer
    ports: ["127.0.0.1:8001:8000"]

  # For more: docker compose up --detach --scale worker=4
  worker:
    <<: *market
    command: gateclose worker --work-pool gateclose
    healthcheck:
      <<: *health
      test: [CMD, python, -m, deploy.probe, "worker://gateclose"]

volumes:
  certificate:
  kafka:
  postgres:

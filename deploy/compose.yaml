# In this folder:
#   printf 'DB_PASSWORD=%s\nSECRET_KEY=%s\n' $(openssl rand -hex 16) $(openssl rand -hex 32) > .env
#   docker compose up --build --detach
name: everwas

x-everwas: &everwas
  build: ..
  restart: unless-stopped
  init: true
  stop_grace_period: 20s
  environment:
    EVERWAS_DATABASE_URL: mariadb://everwas:${DB_PASSWORD:?Put it in .env}@mariadb/everwas
    EVERWAS_QUEUE_URL: redis://redis:6379/0
    EVERWAS_SECRET_KEY: ${SECRET_KEY:?Put it in .env}
    EVERWAS_PUBLIC_URL: ${PUBLIC_URL:-}
    EVERWAS_PROXIES: ${PROXIES:-0}
  depends_on:
    mariadb: { condition: service_healthy }
    redis: { condition: service_started }

services:
  web:
    <<: *everwas
    command: [everwas, serve, --host, 0.0.0.0, --no-jobs]
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *everwas
    command: [everwas, worker]
    healthcheck: { disable: true }

  mariadb:
    image: mariadb:10.11
    restart: unless-stopped
    command: [--max-connections=500, --innodb-buffer-pool-size=1G]
    environment:
      MARIADB_DATABASE: everwas
      MARIADB_USER: everwas
      MARIADB_PASSWORD: ${DB_PASSWORD}
      MARIADB_RANDOM_ROOT_PASSWORD: "1"
    volumes: [database:/var/lib/mysql]
    healthcheck:
      test: [CMD, healthcheck.sh, --connect, --innodb_initialized]
      interval: 5s
      retries: 30

  redis: # it only carries hints, so it keeps nothing
    image: redis:7-alpine
    restart: unless-stopped
    command: [redis-server, --save, ""]

volumes:
  database:

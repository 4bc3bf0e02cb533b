# Redis, any number of workers, and a client to run on demand. docs/workers.md has the commands.
#   REDIS_PASSWORD  letters and digits, such as from `openssl rand -hex 24`
#   DATA            the absolute path of the folder that holds library.mixlib and the runs
name: mixsplit

x-mixsplit: &mixsplit
  image: mixsplit
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

x-broker: &broker
  MIXSPLIT_BROKER: redis://:${REDIS_PASSWORD:?set REDIS_PASSWORD}@redis:6379/0

services:
  # No port is published and nothing is saved: clients resend whatever Redis loses.
  redis:
    image: redis:7-alpine
    command: [redis-server, --save, "", --appendonly, "no", --requirepass, "${REDIS_PASSWORD:?set REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set REDIS_PASSWORD}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 2s
      retries: 15
    restart: unless-stopped

  # Each replica searches whole runs. For a library that is too large, repeat this service with other --shards.
  worker:
    <<: *mixsplit
    command: [worker, --library, /data/library.mixlib, --shards, all, --data, /data, --threads, "1"]
    environment: *broker
    volumes:
      - ${DATA:?set DATA}:/data:ro
      - kernels:/cache
    deploy:
      replicas: 2
    stop_grace_period: 10m
    restart: unless-stopped

  client:
    <<: *mixsplit
    profiles: [client]
    command: [status, --wait, "600"]
    environment:
      <<: *broker
      # The journal outlives the container, so that a search can resume.
      MIXSPLIT_CACHE: /data/.mixsplit-cache
    volumes:
      - ${DATA:?set DATA}:/data

volumes:
  kernels:

networks:
  default:
    internal: true

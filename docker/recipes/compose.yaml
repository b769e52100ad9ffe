# Ordinary ways to run Redis. check.sh runs them with a real Redis as IMAGE, then with Yore,
# then with Redis again, and changes nothing else.

x-redis: &redis
  image: ${IMAGE}

x-often: &often
  interval: 2s
  retries: 30

services:
  plain:
    <<: *redis
    volumes: ["plain:/data"]

  # The shell is root, and so is the server that it starts.
  password:
    <<: *redis
    command: [sh, -c, 'exec redis-server --requirepass "$$REDIS_PASSWORD"']
    environment:
      REDIS_PASSWORD: ${PASSWORD}
    healthcheck:
      <<: *often
      test: [CMD-SHELL, 'redis-cli -a "$$REDIS_PASSWORD" ping | grep -q PONG']
    volumes: ["password:/data"]

  snapshots:
    <<: *redis
    command: --save 60 1 --loglevel warning
    healthcheck:
      <<: *often
      test: [CMD, redis-cli, --raw, incr, probes]
    volumes: ["snapshots:/data"]

  appendonly:
    <<: *redis
    command: redis-server --appendonly yes --appendfsync always --save ""
    volumes: ["appendonly:/data"]

  file:
    <<: *redis
    command: /usr/local/etc/redis/redis.conf
    volumes: ["file:/data", "./redis.conf:/usr/local/etc/redis/redis.conf:ro"]

  cache:
    <<: *redis
    command: redis-server --save "" --appendonly no --maxmemory 64mb --maxmemory-policy allkeys-lru
    read_only: true
    volumes: ["cache:/data:ro"]

  socket:
    <<: *redis
    command: redis-server --port 0 --unixsocket /tmp/redis.sock --unixsocketperm 770
    user: "1234:1234"
    cap_drop: [ALL]
    volumes: ["${FOLDER}:/data"]

volumes:
  plain:
  password:
  snapshots:
  appendonly:
  file:
  cache:

# Yore as a replica of a Redis, with the console at http://localhost:8080. From the root of the repository:
#
#   PASSWORD=change-me docker compose -p yore-replica -f docker/compose.replica.yaml up -d
#
# To follow your own Redis, leave out the service redis, and change YORE_REPLICAOF and YORE_MASTERAUTH.

services:
  redis:
    image: ${REDIS_IMAGE:-redis:7.4}
    # With a larger backlog, Yore can be away for longer and still see every write.
    command: [redis-server, --requirepass, "${PASSWORD:?set PASSWORD to a password}", --repl-backlog-size, 64mb]
    ports:
      - "127.0.0.1:${REDIS_PORT-6379}:6379"
    volumes:
      - redis:/data
    restart: unless-stopped

  yore:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: ${YORE_IMAGE:-yore}
    environment:
      YORE_REPLICAOF: redis:6379
      YORE_MASTERAUTH: ${PASSWORD}
      YORE_REQUIREPASS: ${PASSWORD}
      YORE_HTTP_PORT: 8080
    ports:
      - "127.0.0.1:${REPLICA_PORT-6380}:6379"
      - "127.0.0.1:${CONSOLE_PORT-8080}:8080"
    volumes:
      - yore:/data
    restart: unless-stopped
    # Time for the snapshot at shutdown.
    stop_grace_period: 1m

volumes:
  redis:
  yore:

# Three nodes on one machine, to try a cluster out. From the root of the repository:
#
#   export YORE_REQUIREPASS=change-me YORE_CLUSTER_SECRET=change-me-too-and-make-it-long
#   docker compose -f docker/compose.cluster.yaml up -d
#   REDISCLI_AUTH=change-me redis-cli -c -p 7001
#
# A node announces one address, to clients and to other nodes alike. So the nodes share
# a network, in which 127.0.0.1:7001 to 7003 mean what they mean on the host. A client
# in a container joins it with "network_mode: service:network".

x-node: &node
  image: ${YORE_IMAGE:-yore}
  network_mode: service:network
  depends_on: [network]
  restart: unless-stopped
  # Time for the snapshot at shutdown.
  stop_grace_period: 1m

x-settings: &settings
  YORE_CLUSTER_ENABLED: "yes"
  YORE_CLUSTER_ANNOUNCE: 127.0.0.1
  YORE_CLUSTER_SECRET: ${YORE_CLUSTER_SECRET:?set YORE_CLUSTER_SECRET to a secret for the nodes}
  YORE_REQUIREPASS: ${YORE_REQUIREPASS:?set YORE_REQUIREPASS to a password}

services:
  # Owns the network, so that any node can be stopped. It is an idle server that nobody
  # can reach, because the image has no other program.
  network:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: ${YORE_IMAGE:-yore}
    environment:
      YORE_PORT: 0
      YORE_UNIXSOCKET: /tmp/idle.sock
    ports:
      - "127.0.0.1:${PORT1:-7001}:${PORT1:-7001}"
      - "127.0.0.1:${PORT2:-7002}:${PORT2:-7002}"
      - "127.0.0.1:${PORT3:-7003}:${PORT3:-7003}"
    restart: unless-stopped

  yore1:
    <<: *node
    environment:
      <<: *settings
      YORE_PORT: ${PORT1:-7001}
    volumes: ["yore1:/data"]

  yore2:
    <<: *node
    environment:
      <<: *settings
      YORE_PORT: ${PORT2:-7002}
    volumes: ["yore2:/data"]

  yore3:
    <<: *node
    environment:
      <<: *settings
      YORE_PORT: ${PORT3:-7003}
    volumes: ["yore3:/data"]

  # Forms the cluster and exits. On later starts it finds nothing to do.
  create:
    image: ${YORE_IMAGE:-yore}
    network_mode: service:network
    depends_on: [yore1, yore2, yore3]
    environment:
      YORE_REQUIREPASS: ${YORE_REQUIREPASS}
    command: cluster create --wait 1m 127.0.0.1:${PORT1:-7001} 127.0.0.1:${PORT2:-7002} 127.0.0.1:${PORT3:-7003}
    healthcheck:
      disable: true

volumes:
  yore1:
  yore2:
  yore3:

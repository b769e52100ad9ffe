# From the root of the repository:
#
#   YORE_REQUIREPASS=change-me docker compose -f docker/compose.yaml up -d
name: yore

services:
  yore:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: yore
    environment:
      YORE_REQUIREPASS: ${YORE_REQUIREPASS:?set YORE_REQUIREPASS to a password}
      # For the HTTP API, the console and metrics, add this and the port below.
      # YORE_HTTP_PORT: 8080
    ports:
      - "127.0.0.1:6379:6379"
      # - "127.0.0.1:8080:8080"
    volumes:
      - data:/data
    restart: unless-stopped
    # Time for the snapshot at shutdown.
    stop_grace_period: 1m

volumes:
  data:

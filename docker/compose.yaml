# From the root of the repository:
#
#   YORE_REQUIREPASS=change-me docker compose -p yore -f docker/compose.yaml up -d
#
# HOST_PORT changes the port. Every file in this folder also works with docker-compose 1.29.

services:
  yore:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: ${YORE_IMAGE:-yore}
    environment:
      YORE_REQUIREPASS: ${YORE_REQUIREPASS:?set YORE_REQUIREPASS to a password}
      # For the HTTP API, the console and metrics, add this and the port below.
      # YORE_HTTP_PORT: 8080
    ports:
      - "127.0.0.1:${HOST_PORT-6379}:6379"
      # - "127.0.0.1:8080:8080"
    volumes:
      - data:/data
    restart: unless-stopped
    # Time for the snapshot at shutdown.
    stop_grace_period: 1m

volumes:
  data:
    # So that the data is found under any project name.
    name: ${DATA_VOLUME:-yore_data}

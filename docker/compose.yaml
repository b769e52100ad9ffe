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
    ports:
      - "127.0.0.1:6379:6379"
    volumes:
      - data:/data
    restart: unless-stopped
    # Time for the snapshot at shutdown.
    stop_grace_period: 1m

volumes:
  data:

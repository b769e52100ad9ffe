# A server with no volume: its data lives in a bucket. See docs/backup.md. From the root of the repository:
#
#   export YORE_REQUIREPASS=change-me YORE_BACKUP_URL=s3://my-bucket/prod AWS_ACCESS_KEY_ID=… AWS_SECRET_ACCESS_KEY=…
#   docker compose -p yore-backup -f docker/compose.backup.yaml up -d
#
# HOST_PORT changes the port. For a store other than Amazon's, also export YORE_BACKUP_ENDPOINT.

services:
  yore:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    image: ${YORE_IMAGE:-yore}
    environment:
      YORE_REQUIREPASS: ${YORE_REQUIREPASS:?set YORE_REQUIREPASS to a password}
      YORE_BACKUP_URL: ${YORE_BACKUP_URL:?set YORE_BACKUP_URL to s3://bucket/prefix}
      YORE_RESTORE_IF_EMPTY: "yes"
      # These are passed on if they are set.
      YORE_BACKUP_ENDPOINT:
      AWS_ACCESS_KEY_ID:
      AWS_SECRET_ACCESS_KEY:
      AWS_SESSION_TOKEN:
      AWS_REGION:
    ports:
      - "127.0.0.1:${HOST_PORT-6379}:6379"
    restart: unless-stopped
    # Time to ship the last writes at shutdown.
    stop_grace_period: 1m

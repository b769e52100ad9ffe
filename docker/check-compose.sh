#!/usr/bin/env bash
# Runs compose.yaml and compose.backup.yaml. Each must keep a key's past when its container is
# replaced: the first by its volume, and the second by a restore. docker/smoke.sh makes the image
# and calls this.
#
#	check-compose.sh YORE_IMAGE
set -euo pipefail
cd "$(dirname "$0")"
. ./expect.sh

project=yore-compose-$$-$RANDOM
YORE_REQUIREPASS=$(new_password)
# For an empty port, Docker picks a free one.
export YORE_REQUIREPASS YORE_IMAGE=$1 HOST_PORT='' DATA_VOLUME=$project-data YORE_BACKUP_URL=file:///tmp/backup
unset YORE_BACKUP_ENDPOINT "${!AWS_@}"

# A volume stands in for the bucket.
bucket=$(mktemp)
printf '%s\n' 'services: {yore: {volumes: ["bucket:/tmp"]}}' 'volumes: {bucket: {}}' >"$bucket"

tool=(docker compose)
"${tool[@]}" version >/dev/null 2>&1 || tool=(docker-compose)
files=(--file compose.yaml)
compose() { "${tool[@]}" --project-name "$project" "${files[@]}" "$@"; }

cleanup() {
	local status=$?
	set +e
	[ "$status" = 0 ] || compose logs --tail 10 >&2
	compose down --volumes --timeout 0 >/dev/null 2>&1
	rm -f "$bucket"
	exit "$status"
}
trap cleanup EXIT

# silently shows the output of a compose command only if it fails.
silently() {
	local said
	said=$(compose "$@" 2>&1) || fail "compose $*: $said"
}

cli() { REDISCLI_AUTH=$YORE_REQUIREPASS redis-cli -h 127.0.0.1 -p "$port" "$@"; }

start() {
	silently up --detach --no-build
	port=$(docker port "$(compose ps -q yore)" 6379/tcp)
	port=${port##*:}
	await 0 cli EXISTS nothing
}

check_replacement() {
	local before
	start
	expect OK cli SET price 10
	before=$(cli NOW)
	expect OK cli SET price 12
	silently rm --stop --force -v # with its unnamed volumes
	start
	expect 12 cli GET price
	expect 10 cli GETAT price "$before"
	silently down --volumes
}

check_replacement
files=(--file compose.backup.yaml --file "$bucket")
check_replacement

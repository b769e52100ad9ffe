#!/usr/bin/env bash
# Runs compose.replica.yaml, and checks that Yore keeps the past of a key on Redis.
# docker/smoke.sh makes the two images and calls this.
#
#	check-replica.sh REDIS_IMAGE YORE_IMAGE
set -euo pipefail
cd "$(dirname "$0")"
. ./expect.sh

PASSWORD=$(new_password)
# For an empty port, Docker picks a free one.
export PASSWORD REDIS_IMAGE=$1 YORE_IMAGE=$2 REDIS_PORT='' REPLICA_PORT='' CONSOLE_PORT=''

tool=(docker compose)
"${tool[@]}" version >/dev/null 2>&1 || tool=(docker-compose)
project=yore-replica-$$-$RANDOM
compose() { "${tool[@]}" --project-name "$project" --file compose.replica.yaml "$@"; }

cleanup() {
	local status=$?
	set +e
	[ "$status" = 0 ] || compose logs --tail 10 >&2
	compose down --volumes --timeout 0 >/dev/null 2>&1
	exit "$status"
}
trap cleanup EXIT

said=$(compose up --detach --no-build 2>&1) || fail "compose up: $said"
redis=$(compose ps -q redis)

# cli SERVICE ARG... sends a command to that service.
cli() { docker exec --env "REDISCLI_AUTH=$PASSWORD" "$redis" redis-cli -h "$1" -p 6379 "${@:2}"; }

await OK cli redis SET price 10
await 10 cli yore GET price
before=$(cli yore NOW)
expect OK cli redis FLUSHALL
await 0 cli yore DBSIZE
expect 10 cli yore GETAT price "$before"
expect "READONLY*" cli yore SET price 12

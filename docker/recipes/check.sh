#!/usr/bin/env bash
# Runs compose.yaml with a real Redis, then with Yore on the same volumes, then with Redis
# again. docker/smoke.sh makes the two images and calls this.
#
#	check.sh REDIS_IMAGE YORE_IMAGE
set -euo pipefail
cd "$(dirname "$0")"
. ../expect.sh

redis_image=$1 yore_image=$2
project=yore-recipes-$$-$RANDOM
stored=(plain password snapshots appendonly file socket) # all but the cache
IMAGE=$redis_image PASSWORD=$(new_password) FOLDER=$(mktemp -d)
export IMAGE PASSWORD FOLDER
declare -A container

tool=(docker compose)
"${tool[@]}" version >/dev/null 2>&1 || tool=(docker-compose)

# compose shows its output only if it fails.
compose() {
	local said
	said=$("${tool[@]}" --project-name "$project" --file compose.yaml "$@" 2>&1) || fail "compose $*: $said"
}

# in_folder runs a command as root, with the folder of the service "socket" as /data.
in_folder() { docker run --rm --network none --volume "$FOLDER:/data" "$yore_image" "$@"; }

cleanup() {
	local status=$?
	set +e
	[ "$status" = 0 ] || "${tool[@]}" --project-name "$project" --file compose.yaml logs --tail 10 >&2
	(compose down --volumes --timeout 0)
	in_folder chown -R "$(id -u)" /data
	rm -rf "$FOLDER"
	exit "$status"
}
trap cleanup EXIT

# cli SERVICE ARG... runs redis-cli in that service's container.
cli() {
	local flags=()
	case $1 in
	password) flags=(--no-auth-warning -a "$PASSWORD") ;;
	file) flags=(-p 6380) ;;
	socket) flags=(-s /tmp/redis.sock) ;;
	esac
	docker exec "${container[$1]}" redis-cli "${flags[@]}" "${@:2}"
}

# remote runs redis-cli in another container than the server's.
remote() { docker exec "${container[cache]}" redis-cli "$@"; }

uid() { docker exec "${container[$1]}" stat -c %u /proc/1; }

# switch_to IMAGE stops the containers, which must exit cleanly, and starts new ones.
switch_to() {
	local service id
	if [ -n "${container[*]}" ]; then
		docker stop "${container[@]}" >/dev/null
		for id in "${container[@]}"; do
			expect 0 inspect "$id" .State.ExitCode
		done
		docker rm "${container[@]}" >/dev/null
	fi
	IMAGE=$1 compose up --detach
	while read -r service id; do
		container[$service]=$id
		await PONG cli "$service" PING
	done < <(docker ps --all --filter "label=com.docker.compose.project=$project" --format '{{.Label "com.docker.compose.service"}} {{.ID}}')
}

in_folder chown 1234:1234 /data
switch_to "$redis_image"
expect "ERR unknown command*" cli plain NOW
for service in "${stored[@]}"; do
	expect OK cli "$service" SET owner redis
done
docker exec "${container[plain]}" sh -c ': >left-by-root'

switch_to "$yore_image"
for service in "${stored[@]}"; do
	expect redis cli "$service" SET owner yore GET
done
expect 999 uid plain
expect 999 uid snapshots
expect 999 uid file
expect 1234 uid socket
expect 999 docker exec "${container[plain]}" stat -c %u left-by-root
expect OK cli cache SET k v
expect $'maxmemory\n67108864' cli cache CONFIG GET maxmemory
expect "ERR unknown command*" cli file FLUSHALL
expect PONG docker exec "${container[plain]}" valkey-cli PING
expect PONG remote -h plain PING
expect "NOAUTH*" remote -h password PING
expect "DENIED*" remote -h file -p 6380 PING
await healthy inspect "${container[password]}" .State.Health.Status
await healthy inspect "${container[snapshots]}" .State.Health.Status

switch_to "$yore_image"
for service in "${stored[@]}"; do
	expect yore cli "$service" GET owner
done
expect "*yore*redis*" cli plain HISTORY owner

switch_to "$redis_image"
for service in "${stored[@]}"; do
	expect redis cli "$service" GET owner
done

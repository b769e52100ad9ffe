#!/usr/bin/env bash
# Builds the image yore:test from docker/Dockerfile and checks that a container
# demands its password and keeps its history across a restart.
#
# Nothing is pulled: the builder image is made from the local Go toolchain and
# its caches. Needs Linux, a Docker engine, go and redis-cli.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
	echo "smoke: $*" >&2
	exit 1
}

for tool in docker go redis-cli; do
	command -v "$tool" >/dev/null || fail "$tool is not installed"
done
[ "$(go env GOHOSTOS)" = linux ] || fail "the local Go toolchain must be one for Linux"

image=yore:test
name=yore-smoke-$$-$RANDOM # of the container, volume and builder image
password=$(od -An -N12 -tx1 /dev/urandom | tr -d ' \n')
work=$(mktemp -d)

cleanup() {
	local status=$?
	set +e
	[ "$status" = 0 ] || docker logs "$name" 2>&1 | tail -n 20 >&2
	{
		docker rm --force "$name"
		docker volume rm "$name"
		# The build stage's layers inherit the builder's label.
		docker image prune --all --force --filter "label=$name"
	} >/dev/null 2>&1
	rm -rf "$work"
	exit "$status"
}
trap cleanup EXIT

# lend_build_cache copies what the image's build would compile again, and the cache's small index files.
lend_build_cache() {
	local cache
	cache=$(go env GOCACHE)
	mkdir -p "$1"
	{
		CGO_ENABLED=0 go list -trimpath -pgo=off -deps -export -f '{{.Export}}' ./cmd/yore
		find "$cache" -type f \( -name '*-a' -o -empty \)
	} | sed -n "s|^$cache/||p" | tar -C "$cache" -c --files-from - | tar -C "$1" -x
}

make_builder() {
	local root=$work/root cache
	mkdir -p "$root/tmp" "$root/usr/local"
	ln -s "$(go env GOROOT)" "$root/usr/local/go"
	# Take from the module cache only what go.mod asks for.
	go mod download
	cache=$(go env GOMODCACHE)/cache/download
	GOMODCACHE=$root/go/pkg/mod GOPROXY=file://$cache GOSUMDB=off GOFLAGS=-modcacherw go mod download
	lend_build_cache "$root/tmp/.cache/go-build"
	tar -C "$root" --dereference --exclude=testdata --exclude='*_test.go' --exclude=usr/local/go/test -c . |
		docker import \
			--change 'ENV PATH=/usr/local/go/bin HOME=/tmp GOPATH=/go GOPROXY=off GOTOOLCHAIN=local' \
			--change "LABEL $name=builder" - "$name" >/dev/null
}

# start runs a new container on the volume and waits until it answers.
start() {
	docker run --detach --name "$name" --publish 127.0.0.1::6379 --volume "$name:/data" \
		--env "YORE_REQUIREPASS=$password" "$image" >/dev/null
	for _ in $(seq 100); do
		if [ "$(docker exec "$name" yore ping 2>/dev/null)" = PONG ]; then
			port=$(docker port "$name" 6379/tcp)
			port=${port##*:}
			return
		fi
		[ "$(inspect .State.Running)" = true ] || fail "the server exited at start-up"
		sleep 0.2
	done
	fail "the server did not answer yore ping"
}

inspect() { docker inspect --format "{{$1}}" "$name"; }

cli() { REDISCLI_AUTH=$password redis-cli -h 127.0.0.1 -p "$port" "$@"; }

# expect WANT COMMAND... compares a command's output.
expect() {
	local want=$1 got
	shift
	got=$("$@") || fail "$* failed: $got"
	[ "$got" = "$want" ] || fail "$*: got '$got', want '$want'"
}

await_healthy() {
	for _ in $(seq 60); do
		[ "$(inspect .State.Health.Status)" != healthy ] || return 0
		sleep 0.5
	done
	fail "the image's health check did not pass"
}

make_builder
docker build --force-rm --network none --build-arg "GO_IMAGE=$name" --build-arg PGO=off --file docker/Dockerfile --tag "$image" .

start
expect 65532:65532 inspect .Config.User
expect "NOAUTH Authentication required." env -u REDISCLI_AUTH redis-cli -h 127.0.0.1 -p "$port" GET price
expect OK cli SET price 10
before=$(cli NOW)
expect OK cli SET price 12
expect 10 cli GETAT price "$before"
history=$(cli HISTORY price)

docker stop "$name" >/dev/null
expect 0 inspect .State.ExitCode
docker rm "$name" >/dev/null

start
expect 12 cli GET price
expect 10 cli GETAT price "$before"
expect "$history" cli HISTORY price
expect 3 cli CAS price 2 15
await_healthy

echo "smoke: ok"

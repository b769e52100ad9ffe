#!/usr/bin/env bash
# Builds both images of docker/Dockerfile. Checks that a container of yore:test demands its
# password and keeps its history across a restart, that it follows a Redis and restores itself
# from a backup, and that yore:test-redis runs the recipes in docker/recipes.
#
# Nothing is pulled: the builder image is made from the local Go toolchain and its caches, and
# the base image from this machine's programs. Needs Linux, a Docker engine with Compose, go,
# setpriv, redis-server, redis-cli and Debian's ca-certificates.
set -euo pipefail
cd "$(dirname "$0")/.."
. docker/expect.sh

for tool in docker go setpriv redis-server redis-cli; do
	command -v "$tool" >/dev/null || fail "$tool is not installed"
done
[ "$(go env GOHOSTOS)" = linux ] || fail "the local Go toolchain must be one for Linux"

image=yore:test
name=yore-smoke-$$-$RANDOM # of the container, volume and builder image
password=$(new_password)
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
		docker rmi "$name:redis" "$name:base"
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
	mkdir -p "$root/tmp" "$root/usr/local" "$root/etc/ssl/certs"
	cp /etc/ssl/certs/ca-certificates.crt "$root/etc/ssl/certs"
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

# make_base stands in for Debian's image. It also has a real Redis, which is not on its path.
make_base() {
	local root=$work/base program
	mkdir -p "$root"/{bin,etc,opt/redis,usr/local/bin}
	mkdir -m 1777 "$root/tmp"
	echo root:x:0:0::/root:/bin/sh >"$root/etc/passwd"
	echo root:x:0: >"$root/etc/group"
	for program in sh chmod chown find grep id ln mkdir setpriv stat true redis-server redis-cli; do
		cp "$(type -P "$program")" "$root/bin"
	done
	ldd "$root"/bin/* | grep -oP '\s\K/\S+' | sort -u | xargs cp --parents --target-directory "$root"
	mv "$root"/bin/redis-* "$root/opt/redis"
	tar -C "$root" --owner 0 --group 0 -c . | docker import --change 'ENV PATH=/usr/local/bin:/bin' - "$name:base" >/dev/null
}

build() {
	docker build --force-rm --network none --build-arg "GO_IMAGE=$name" --build-arg "BASE_IMAGE=$name:base" --build-arg PGO=off \
		--file docker/Dockerfile "$@" .
}

# start runs a new container on the volume and waits until it answers.
start() {
	docker run --detach --name "$name" --publish 127.0.0.1::6379 --volume "$name:/data" \
		--env "YORE_REQUIREPASS=$password" "$image" >/dev/null
	await PONG docker exec "$name" yore ping
	port=$(docker port "$name" 6379/tcp)
	port=${port##*:}
}

cli() { REDISCLI_AUTH=$password redis-cli -h 127.0.0.1 -p "$port" "$@"; }

make_builder
make_base
build --tag "$image"
build --tag "$image-redis" --target redis
printf 'FROM %s\nENV PATH=/opt/redis:$PATH\n' "$image-redis" | docker build --quiet --tag "$name:redis" - >/dev/null

start
expect 65532:65532 inspect "$name" .Config.User
docker cp "$name:/etc/ssl/certs/ca-certificates.crt" - | grep 'BEGIN CERTIFICATE' >/dev/null || fail "the image has no CA certificates"
expect "NOAUTH Authentication required." env -u REDISCLI_AUTH redis-cli -h 127.0.0.1 -p "$port" GET price
expect OK cli SET price 10
before=$(cli NOW)
expect OK cli SET price 12
expect 10 cli GETAT price "$before"
history=$(cli HISTORY price)

docker stop "$name" >/dev/null
expect 0 inspect "$name" .State.ExitCode
docker rm "$name" >/dev/null

start
expect 12 cli GET price
expect 10 cli GETAT price "$before"
expect "$history" cli HISTORY price
expect 3 cli CAS price 2 15

docker/recipes/check.sh "$name:redis" "$image-redis"
docker/check-replica.sh "$name:redis" "$image"
docker/check-compose.sh "$image"
await healthy inspect "$name" .State.Health.Status

echo "smoke: ok"

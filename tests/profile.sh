#!/usr/bin/env bash
# Writes cmd/yore/default.pgo, the profile by which the compiler inlines the hot paths.
# Run it when those have changed much: a stale profile costs only speed.
# Needs Linux, redis-benchmark and a quiet minute.
set -euo pipefail
cd "$(dirname "$0")/.."

work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
CGO_ENABLED=0 go build -trimpath -pgo=off -tags profile -o "$work/yore" ./cmd/yore
env -C "$work" taskset -c 0 ./yore serve --port 0 --unixsocket socket &
server=$!
timeout 10 bash -c "until [ -S '$work/socket' ]; do sleep 0.1; done"

load() { redis-benchmark -s "$work/socket" -q -c 50 -P 32 -d 64 -r 1000000 -n "$@" >/dev/null; }
member=key:__rand_int__
load 3000000 -t set,get
load 1000000 -t lpush
load 500000 lrange mylist 0 9
load 1000000 -t lpop,incr
load 1000000 sadd s $member
load 1000000 hset h $member value
load 1000000 hget h $member
load 500000 zadd z __rand_int__ $member
load 1000000 zrange z 1000 1009
load 1000000 xadd x '*' field value
load 3000000 -t set,get

kill -USR1 "$server"
wait "$server"
server=
go run ./tests/internal/cleanprofile <"$work/cpu.prof" >"$work/default.pgo"
cp "$work/default.pgo" cmd/yore/default.pgo

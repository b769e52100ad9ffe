#!/usr/bin/env bash
# Runs each fuzz target in turn, and goes on after a failure.
#
#	tests/fuzz.sh TIME [flags for go test]
set -euo pipefail
cd "$(dirname "$0")/.."

time=${1:?give the time for each target, such as 2m}
shift
failed=()
while IFS=: read -r file target; do
	package=./$(dirname "$file") target=${target#func }
	echo "== $package $target"
	go test "$package" -run '^$' -fuzz "^$target\$" -fuzztime "$time" -fuzzminimizetime 1s "$@" </dev/null || failed+=("$package $target")
done < <(grep -roE --include='*_test.go' '^func Fuzz[[:alnum:]_]*' -- * | sort)

if [ ${#failed[@]} != 0 ]; then
	printf 'failed: %s\n' "${failed[@]}" >&2
	exit 1
fi

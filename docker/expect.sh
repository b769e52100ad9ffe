# What the tests of the images share. They source this file.

fail() {
	echo "smoke: $*" >&2
	exit 1
}

new_password() { od -An -N12 -tx1 /dev/urandom | tr -d ' \n'; }

# inspect CONTAINER FIELD
inspect() { docker inspect --format "{{$2}}" "$1"; }

# expect PATTERN COMMAND... matches a command's output.
expect() {
	local want=$1 got
	shift
	got=$("$@") || fail "$* failed: $got"
	[[ $got == $want ]] || fail "$*: got '$got', want '$want'"
}

# await PATTERN COMMAND... is expect, for what may take some seconds to come true.
await() {
	local deadline=$((SECONDS + 40))
	while ((SECONDS < deadline)); do
		if (expect "$@") 2>/dev/null; then
			return
		fi
		sleep 0.2
	done
	expect "$@"
}

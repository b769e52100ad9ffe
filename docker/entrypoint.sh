#!/bin/sh
# Runs a container's command as Redis's official image would.
set -eu

warn() { echo "docker-entrypoint.sh: $*" >&2; }

become_redis="setpriv --reuid 999 --regid 999 --clear-groups --no-new-privs"

case ${1-} in
'' | -* | *.conf) set -- redis-server "$@" ;;
esac

# Files are private, unless someone has chosen another mask.
[ "$(umask)" != 0022 ] || umask 0077

case ${1##*/} in
redis-server | valkey-server) ;;
*) exec "$@" ;;
esac
if [ "$(id -u)" != 0 ] || [ -n "${SKIP_DROP_PRIVS-}" ]; then
	exec "$@"
fi
if ! $become_redis true; then
	warn "cannot change to uid 999, so the server runs as root; give the container \"user: 999:999\""
	exec "$@"
fi

# The working folder is the data folder. A link is changed, and never what it points to.
if [ -z "${SKIP_FIX_PERMS-}" ] && [ "$PWD" != / ]; then
	find . ! -user 999 -exec chown -h 999 {} + || warn "uid 999 does not own all of $PWD"
fi
exec $become_redis "$@"

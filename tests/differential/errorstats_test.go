//go:build external

package differential

import (
	"regexp"
	"slices"
	"strings"
	"testing"
)

var (
	countLines = regexp.MustCompile(`(errorstat_|cmdstat_|total_error_replies)\S+`)
	durations  = regexp.MustCompile(`usec\w*=[\d.]+,`)
)

// countsAfter returns a command's reply, and all that INFO counts of it.
func countsAfter(p peer, args []string) []string {
	p.must("CONFIG", "RESETSTAT")
	reply := p.do(args...)
	info := durations.ReplaceAllString(p.must("INFO", "stats", "commandstats", "errorstats").Text, "")
	return append(slices.Sorted(slices.Values(countLines.FindAllString(info, -1))), reply.String())
}

func TestScriptsFailAndCountAsInRedis(t *testing.T) {
	commands := [][]string{list("SET", "s", "x"), list("SADD", "z", "c", "b", "a"), list("XGROUP", "CREATE", "x", "g", "0", "MKSTREAM")}
	for _, value := range list(
		"redis.error_reply('MY_ERR x')", "redis.error_reply('x')", "redis.error_reply()", "{err='x'}", "{err=''}", "{err='-A b'}",
		"{err=string.rep('A', 30)..' b'}", "{err=string.rep('A', 31)..' b'}", "{1, {err='A b'}, {err='B c'}}",
		"{{err='A b'}, string.rep('x', 2e6), {err='B c'}}", "nope", "redis.sha1hex()",
	) {
		commands = append(commands, list("EVAL", "return "+value, "0"))
	}
	for _, call := range list(
		"", "'get', {}", "'get'", "'nope'", "'multi'", "'incr', 's'", "'blpop', 'l', 0", "'publish', 'a', 'b'",
		"'sort', 'z', 'by', 'nosort'", "'sort_ro', 'z', 'by', 'nosort', 'desc', 'limit', 0, 2",
		"'xread', 'block', 0, 'streams', 'x', '$'", "'XREADGROUP', 'group', 'g', 'c', 'block', 'x', 'streams', 'x', '>'",
	) {
		for _, form := range list("return redis.call(@)", "return redis.pcall(@)", "redis.pcall(@)", "return {pcall(redis.call, @)}") {
			source := strings.Replace(strings.Replace(form, "@", call, 1), ", )", ")", 1)
			commands = append(commands, list("EVAL", source, "0"), list("EVAL_RO", source, "0"))
		}
	}
	for _, value := range strings.Fields(`math math.pi string table cjson cmsgpack struct bit coroutine type pairs pcall _G KEYS
		redis.call redis.sha1hex redis.REPL_ALL redis.log redis.LOG_DEBUG ('x'):upper()`) {
		source := "#!lua name=l\nlocal a = " + value + "\nredis.register_function('f', function() return math.floor(1.5) end)"
		commands = append(commands, list("FUNCTION", "LOAD", "REPLACE", source), list("FCALL", "f", "0"))
	}

	redisServer, yoreServer := startServers(t)
	redis, yore := connect(t, redisServer, 2), connect(t, yoreServer, 2)
	for _, args := range commands {
		if want, got := countsAfter(redis, args), countsAfter(yore, args); !slices.Equal(want, got) {
			t.Errorf("%q\n  Redis: %.200q\n  Yore:  %.200q", args, want, got)
		}
	}
}

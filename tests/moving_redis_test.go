//go:build external

package tests

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/yoredb/yore/tests/internal/rig"
)

// serveRedis starts a Redis that loads dump.rdb from the workDir, and checks every byte
// of what it loads.
func (s *workDir) serveRedis() *server {
	args := rig.Redis("--enable-debug-command", "yes", "--sanitize-dump-payload", "yes")
	return s.killAtEnd(rig.Serve(rig.Command{Args: args, Dir: s.dir}))
}

// filledRedis holds every encoding, and values that cross each boundary of size.
func filledRedis(s *workDir) *server {
	srv := s.serveRedis()
	script := regexp.MustCompile(`(?m)^#.*\n`).ReplaceAllString(readFile(s.t, datasetFile(s.t, ".redis")), "")
	pipeThrough(s.t, script, "redis-cli", "-h", "127.0.0.1", "-p", srv.Port)
	reply, err := srv.dial().Do("EVAL", `
		for i = 1, 1500 do
			redis.call('SET', 'key:' .. i, i * i * i)
			redis.call('RPUSH', 'long:list', i)
			redis.call('SADD', 'long:set', i)
			redis.call('HSET', 'long:hash', i, i)
			redis.call('ZADD', 'long:zset', i / 7, i)
			redis.call('XADD', 'long:stream', i * i .. '-' .. i % 3, 'f' .. i % 2, -i * i * i)
		end
		for _, size in ipairs{63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 2097145, 2097146} do
			redis.call('XADD', 'wide:stream', size .. '-0', 'f', string.rep('x', size))
		end`, "0")
	if check(s.t, err); reply.IsError() {
		s.t.Fatal(reply)
	}
	return srv
}

func pipeThrough(t *testing.T, input, program string, args ...string) string {
	cmd := exec.CommandContext(t.Context(), program, args...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.Output()
	check(t, err)
	return string(out)
}

// fingerprint is all that a Redis holds, by its own account. Its digest covers neither
// deadlines nor groups, and how a stream is cut into nodes does not matter.
func fingerprint(srv *server) string {
	c := srv.dial()
	var b strings.Builder
	for _, command := range []string{
		"DEBUG DIGEST", "DBSIZE", "PEXPIRETIME timed", "PEXPIRETIME hash", "FUNCTION LIST WITHCODE",
		"XINFO STREAM stream FULL", "XINFO STREAM emptystream FULL", "XREVRANGE long:stream + - COUNT 150",
	} {
		b.WriteString(c.do(command).String() + "\n")
	}
	return regexp.MustCompile(`"radix-tree-\w+", \(integer\) \d+`).ReplaceAllString(b.String(), "")
}

func TestFromRedisToYoreAndBack(t *testing.T) {
	home := newWorkDir(t)
	original := filledRedis(home)
	original.dial().expect("SAVE", "OK")
	want := fingerprint(original)

	sources := map[string]string{"live": original.url(), "RDB": filepath.Join(home.dir, "dump.rdb")}
	home.run(0, "export", "data.jsonl", "--from", original.url())
	for i, jq := range [][]string{{"."}, {"-c", "."}, {"-Sa", `select(.type != "header")`}} {
		path := filepath.Join(home.dir, strconv.Itoa(i))
		writeFile(t, path, pipeThrough(t, readFile(t, filepath.Join(home.dir, "data.jsonl")), "jq", jq...))
		sources["jq "+strings.Join(jq, " ")] = path
	}
	for name, source := range sources {
		t.Run(name, func(t *testing.T) {
			s := newWorkDir(t)
			yore := s.serve()
			s.run(0, "import", source, "--port", yore.Port)
			s.run(0, "export", "dump.rdb", "--port", yore.Port)
			if got := fingerprint(s.serveRedis()); got != want {
				t.Errorf("got\n%s\nwant\n%s", got, want)
			}
		})
	}
}

func TestDumpAndRestoreBothWays(t *testing.T) {
	original := filledRedis(newWorkDir(t))
	yore, back := newWorkDir(t).serve(), newWorkDir(t).serveRedis()
	hops := []conn{original.dial(), yore.dial(), back.dial()}
	for _, key := range hops[0].do("KEYS *").Texts() {
		deadline, err := hops[0].Do("PEXPIRETIME", key)
		check(t, err)
		for i, to := range hops[1:] {
			payload, err := hops[i].Do("DUMP", key)
			check(t, err)
			if reply, err := to.Do("RESTORE", key, strconv.FormatInt(max(deadline.Int, 0), 10), payload.Text, "ABSTTL"); reply.Text != "OK" {
				t.Fatalf("RESTORE %q on hop %d: %v, %v", key, i, reply, err)
			}
		}
	}
	hops[2].expect("SELECT 15", "OK")
	hops[2].expect("SET text other", "OK")
	hops[0].expect("FUNCTION FLUSH", "OK")
	if got, want := fingerprint(back), fingerprint(original); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

//go:build external

package tests

import (
	"context"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// cli runs redis-cli against s and returns what it prints.
func (s *server) cli(input string, args ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), rig.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "redis-cli", append([]string{"-h", "127.0.0.1", "-p", s.Port}, args...)...)
	cmd.Env, cmd.Stdin = []string{}, strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		s.t.Fatalf("redis-cli %v: %v\n%s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestStoryThroughRedisCLI(t *testing.T) {
	inBothProtocols(t, func(t *testing.T, protocol int) {
		work := newWorkDir(t)
		srv := work.serve()
		typed := func(line string) string { return srv.cli(line+"\n", fmt.Sprint("-", protocol), "--no-raw") }
		expect := func(line, want string) {
			t.Helper()
			// redis-cli adds a line with the duration of a slow command.
			if got, _, _ := strings.Cut(typed(line), "\n"); got != want {
				t.Errorf("%s printed %s, want %s", line, got, want)
			}
		}
		expect("SET price 10", "OK")
		then := srv.cli("", "NOW")
		expect("SET price 12", "OK")
		expect("GETAT price "+then, `"10"`)
		expect("CAS price 2 15", "(integer) 3")
		expect("SETEX s 60 x", "OK")
		history := srv.cli("", "HISTORY", "price")
		mentions(t, typed("HISTORY price"), `"10"`, `"12"`, `"15"`, "default@127.0.0.1")

		srv.Kill()
		srv = work.serve()
		expect("GETAT price "+then, `"10"`)
		expect("GET price", `"15"`)
		if got := srv.cli("", "HISTORY", "price"); got != history {
			t.Errorf("HISTORY changed from\n%s\nto\n%s", history, got)
		}
		var ttl int
		if _, err := fmt.Sscanf(typed("TTL s"), "(integer) %d", &ttl); err != nil || ttl <= 0 || ttl > 60 {
			t.Errorf("TTL s = %d, %v", ttl, err)
		}
	})
}

func TestMassInsertionThroughRedisCLI(t *testing.T) {
	var input []byte
	for i := range 10_000 {
		input = fmt.Appendf(input, "SET lf:%d v\n\nSET crlf:%d \"two words\"\r\n\r\n", i, i)
		input = wiretest.AppendCommand(input, "SET", fmt.Sprint("resp:", i), "a\r\nb")
	}
	srv := newWorkDir(t).serve()
	mentions(t, srv.cli(string(input), "--pipe"), "errors: 0, replies: 30000")
	c := srv.dial()
	c.expect("DBSIZE", "(integer) 30000")
	c.expect("MGET lf:0 crlf:5000 resp:9999", `["v", "two words", "a\r\nb"]`)
}

//go:build external

package tests

import (
	"bufio"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/testutil/certtest"
	"github.com/yoredb/yore/internal/testutil/redistest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A cliPair runs shell lines with the real redis-cli on the path, and with the binary in its place.
type cliPair struct {
	t      *testing.T
	links  string
	socket string   // of a real Redis, which is emptied before each line
	env    []string // $CLI is redis-cli with that socket
}

func newCLIPair(t *testing.T, serverFlags ...string) *cliPair {
	p := &cliPair{t: t, links: t.TempDir(), socket: redistest.Start(t, serverFlags...)}
	p.env = []string{"CLI=redis-cli -s " + p.socket, "SOCKET=" + p.socket}
	for _, name := range []string{"redis-cli", "valkey-cli"} {
		if err := os.Symlink(*binary, filepath.Join(p.links, name)); err != nil {
			t.Fatal(err)
		}
	}
	return p
}

func (p *cliPair) run(path, line string) string {
	ctx, cancel := context.WithTimeout(p.t.Context(), rig.Patience)
	defer cancel()
	var stdout, stderr strings.Builder
	cmd := exec.CommandContext(ctx, "sh", "-c", "$CLI FLUSHALL >/dev/null; "+line)
	cmd.Dir, cmd.Env = p.t.TempDir(), append([]string{"PATH=" + path}, p.env...)
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = &stdout, &stderr, rig.Patience
	err := cmd.Run()
	if status := cmd.ProcessState.ExitCode(); status < 0 || status > 1 {
		p.t.Fatalf("%s: %v\n%s", line, err, &stderr)
	}
	return fmt.Sprintf("status %d\nstdout %q\nstderr %q", cmd.ProcessState.ExitCode(), &stdout, &stderr)
}

func (p *cliPair) ours(line string) string { return p.run(p.links+":"+os.Getenv("PATH"), line) }

func (p *cliPair) same(lines ...string) {
	p.t.Helper()
	for _, line := range lines {
		if got, want := p.ours(line), p.run(os.Getenv("PATH"), line); got != want {
			p.t.Errorf("%s\ngot  %s\nwant %s", line, got, want)
		}
	}
}

func (p *cliPair) freePort(variable string) string {
	port, err := rig.FreePort()
	if err != nil {
		p.t.Fatal(err)
	}
	p.env = append(p.env, variable+"="+port)
	return port
}

// mock listens on the port in a variable, and answers each command by its name. It hangs up at BYE and SHUTDOWN.
func (p *cliPair) mock(variable string, replies map[string]string) (port string) {
	ln, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		p.t.Fatal(err)
	}
	p.t.Cleanup(func() { _ = ln.Close() })
	go func() {
		for conn, err := ln.Accept(); err == nil; conn, err = ln.Accept() {
			for lines := bufio.NewScanner(conn); lines.Scan(); {
				if word := lines.Text(); replies[word] != "" {
					fmt.Fprint(conn, replies[word]+"\r\n")
				} else if word == "BYE" || word == "SHUTDOWN" {
					break
				}
			}
			_ = conn.Close()
		}
	}()
	_, port, _ = net.SplitHostPort(ln.Addr().String())
	p.env = append(p.env, variable+"="+port)
	return port
}

func TestAsRedisCLIFormats(t *testing.T) {
	t.Parallel()
	p := newCLIPair(t)
	const commands = `PING
GET none
ECHO "a \"b\" \\ \n\r\t\a\b\x00\x0c\x7f\xff é"
ECHO ""
NOPE x
LRANGE none 0 -1
SMEMBERS none
HGETALL none
RPUSH l 1 2 3 4 5 6 7 8 9 10 11
LRANGE l 0 -1
HSET h a 1 b 2
HGETALL h
SADD s 1 2
SMEMBERS s
ZADD z 1.5 a
ZRANGE z 0 -1 WITHSCORES
XADD x 1-1 a b
XREAD STREAMS x 0
EVAL "return {1,{2,{3,{}}},{err='E x'},false,{ok='y'}}" 0
EVAL "redis.setresp(3) return {true,false,{map={a={map={b={1}}}}},{map={[7]={1,2}}}}" 0
MULTI
INCR l
PING
EXEC
INFO cluster
CLUSTER INFO
`
	p.env = append(p.env, "COMMANDS="+commands)
	for _, protocol := range []string{"", "-2", "-3"} {
		for _, format := range []string{"", "--no-raw", "--csv", "--json", "--raw -d , -D ';'"} {
			p.same(`printf %s "$COMMANDS" | $CLI ` + protocol + " " + format)
		}
	}
	for _, args := range []string{"PING", "GET none", "ECHO é", "--raw ECHO é", "NOPE", "-e NOPE", "INFO cluster", "-3 HGETALL h", "--scan"} {
		p.same(`$CLI HSET h a 1 b 2; script -qec "$CLI ` + args + `" /dev/null`)
	}
}

func TestAsRedisCLIFlags(t *testing.T) {
	t.Parallel()
	newCLIPair(t).same(
		`$CLI -n 3 SET k v; $CLI GET k; $CLI -n 3 GET k; $CLI -n "" GET k`,
		`$CLI -n 99 PING`,
		`$CLI -e PING && $CLI -e NOPE`,
		`$CLI -r 3 -i 0.001 INCR n; $CLI -r 0 INCR n; $CLI -r 2 NOPE; $CLI -e -r 2 NOPE`,
		`$CLI -r -1 INCR n | head -n 3`,
		`$CLI RPUSH l -1 --raw -p; $CLI LRANGE l 0 -1`,
		`printf 'a\0b\n' | $CLI -x SET k; $CLI --no-raw GET k`,
		`echo v | $CLI -X tag SET k tag NX; $CLI GET k; $CLI -X tag PING`,
		`$CLI --quoted-input ECHO '"a\x41"'; $CLI --quoted-input ECHO '"a'`,
		`$CLI MSET a1 1 b 2; $CLI --scan --pattern 'a*'; $CLI --scan --quoted-pattern '"\x62"'; $CLI --scan -n 1`,
		`seq 500 | sed 's/.*/SET k& v/' | $CLI --pipe; $CLI --scan | sort`,
		`printf '*1\r\n$4\r\nNOPE\r\nPING' | $CLI --pipe`,
		`$CLI --pipe`,
		`echo 'return {KEYS,ARGV}' >f; $CLI --no-raw --eval f a b , c , d; $CLI --eval f a; $CLI --eval none`,
		`printf '2 INCR n\r\n\n0 PING\n"a\n# b\n5\nclear\nSELECT 2\nNOPE\nSET k v\nexit\nPING\n' | $CLI -e; $CLI -n 2 GET k`,
		`printf 'HELLO 3 NO\nCLIENT TRACKING on\nGET k\nSET k v\nPING\nPING' | $CLI -3 --no-raw --show-pushes yes`,
		`$CLI --no-raw SUBSCRIBE`,
		`$CLI SUBSCRIBE c | { read -r _; $CLI PUBLISH c hi >/dev/null; $CLI CLIENT KILL TYPE pubsub >/dev/null; cat; }`,
		`$CLI -3 --csv PSUBSCRIBE 'c*' | { read -r _; read -r _; $CLI PUBLISH c hi >/dev/null; $CLI CLIENT KILL TYPE pubsub >/dev/null; cat; }`,
		`$CLI --nope PING`, `$CLI -n`, `$CLI -c PING`, `$CLI -2 -3 PING`, `$CLI -x -X t PING`,
		`$CLI -u http://x PING`, `$CLI -u redis://a%zz@x PING`,
	)
}

func TestAsRedisCLISignsIn(t *testing.T) {
	t.Parallel()
	ca, stranger := certtest.New(t, "ca", nil), certtest.New(t, "stranger", nil)
	own := certtest.New(t, "own", ca)
	ports := &cliPair{t: t}
	p := newCLIPair(t, "--bind", "127.0.0.1", "--port", ports.freePort("PORT"), "--requirepass", "p/w", "--user", "ann", "on", ">a@b", "+@all",
		"--tls-port", ports.freePort("TLS"), "--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile, "--tls-ca-cert-file", ca.CertFile)
	p.env = append(append(p.env, ports.env...), "CA="+ca.CertFile, "STRANGER="+stranger.CertFile, "OWN=--cert "+own.CertFile+" --key "+own.KeyFile)
	p.same(
		`$CLI PING`, `$CLI -e PING`, `$CLI -n 1 PING`, `$CLI -3 PING`, `$CLI --scan`,
		`$CLI -a p/w PING; $CLI --pass p/w --no-auth-warning PING`,
		`$CLI -a wrong PING`, `$CLI -a "" PING`, `$CLI -e -a wrong PING`, `$CLI -a wrong --scan`, `$CLI -a wrong --pipe`,
		`echo PING | $CLI -a wrong`,
		`printf 'AUTH p/w\nSET k v\n' | $CLI -n 4; $CLI -a p/w -n 4 GETDEL k`,
		`export REDISCLI_AUTH=p/w; $CLI PING; $CLI -a wrong PING; REDISCLI_AUTH= $CLI PING`,
		`$CLI --user ann -a a@b ACL WHOAMI; $CLI --user ann PING; $CLI --user bob -a x PING`,
		`echo p/w | $CLI --askpass PING`,
		`redis-cli -h localhost -p $PORT -a p/w PING`,
		`redis-cli -u redis://ann:a%40b@127.0.0.1:$PORT/2 CLIENT INFO | grep -oE ' (db|user)=[^ ]*'`,
		`redis-cli -p $PORT -u redis://p%2Fw@127.0.0.1 PING`,
		`redis-cli -p $TLS --tls --cacert $CA $OWN -a p/w PING`,
		`redis-cli -u rediss://localhost:$TLS --sni other --cacert $CA $OWN PING`,
		`redis-cli -p $TLS --tls --insecure $OWN PING`,
		`redis-cli -p $TLS --tls --cacert $STRANGER $OWN PING`,
		`redis-cli -p $TLS --tls $OWN PING`,
		// These failures are in OpenSSL's words.
		`redis-cli -p $TLS --tls --cacert $CA PING 2>/dev/null`,
		`redis-cli -p $TLS --tls --cacert none PING 2>/dev/null`,
		`redis-cli -p $TLS PING 2>/dev/null`,
	)
	mentions(t, p.ours(`VALKEYCLI_AUTH=p/w REDISCLI_AUTH=wrong valkey-cli -u valkey://127.0.0.1:$PORT -t 30 PING`), `stdout "PONG\n"`)
	mentions(t, p.ours(`redis-cli -p $TLS --tls --cacertdir "${CA%/*}" $OWN -a p/w PING`), `stdout "PONG\n"`)
}

func TestAsRedisCLIFailures(t *testing.T) {
	t.Parallel()
	p := newCLIPair(t)
	const loading = "-LOADING Redis is loading the dataset in memory"
	other := p.mock("OTHER", map[string]string{"GET": "+there", "ASKING": "+OK", "TTL": ":5"})
	p.mock("MOCK", map[string]string{
		"COMMAND": "*0", "PING": loading, "SCAN": loading, "GET": "-MOVED 7 127.0.0.1:" + other, "TTL": "-ASK 8 127.0.0.1:" + other,
	})
	p.freePort("CLOSED")
	p.same(
		`redis-cli -p $CLOSED PING`, `redis-cli -p $CLOSED --scan`, `redis-cli -p $CLOSED --pipe`, `redis-cli -s none PING`,
		`printf 'PING\nPING\n' | redis-cli -p $CLOSED`,
		`redis-cli -p $MOCK PING`, `redis-cli -p $MOCK -e PING`, `redis-cli -p $MOCK --no-raw PING`, `redis-cli -p $MOCK --scan`,
		`redis-cli -p $MOCK BYE`, `redis-cli -p $MOCK SHUTDOWN`,
		`printf 'BYE\nPING\n' | redis-cli -p $MOCK`,
		`redis-cli -p $MOCK GET k`, `redis-cli -p $MOCK -c GET k`, `redis-cli -p $MOCK -c TTL k`, `echo GET k | redis-cli -p $MOCK -c`,
	)
	for line, says := range map[string]string{
		`$CLI --bigkeys`:                                "has no --bigkeys",
		`$CLI --rdb f`:                                  "Use yore export",
		`$CLI -n one FLUSHDB`:                           "Invalid value for -n",
		`valkey-cli -p $CLOSED GET`:                     "Could not connect to Valkey at",
		`redis-cli -p $MOCK --pipe --pipe-timeout 0.05`: "No replies for 0.05 seconds",
		`redis-cli -p $MOCK --tls -t 0.05 PING`:         "Connection timed out",
	} {
		mentions(t, p.ours(line), "status 1", says)
	}
}

func TestAsRedisCLIAtAPrompt(t *testing.T) {
	t.Parallel()
	p := newCLIPair(t)
	mentions(t, p.ours(`printf 'INCR n\nquit\n' | TERM=dumb script -qec "$CLI -n 2" /dev/null`), "[2]> ", "(integer) 1")
	mentions(t, p.ours(`$CLI help get`), "status 0", "GET key")
	mentions(t, p.ours(`redis-cli --version`), `stdout "redis-cli `)
}

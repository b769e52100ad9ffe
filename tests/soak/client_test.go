package soak

import (
	"bufio"
	"context"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"runtime"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/tests/internal/rig"
)

// A client talks to one server process. Like t.Fatal, its methods end the goroutine rather
// than return an error: quietly if that server has been killed, and otherwise with a test failure.
type client struct {
	*instance
	random *rand.Rand
	bornIn int // the server's generation
	rounds int // finished so far
	conn   *wiretest.Conn
	web    *wiretest.Conn // dialled on first use
	held   []*wiretest.Conn
}

// withClient runs f with a new client, and waits until it has ended.
func (s *instance) withClient(random *rand.Rand, f func(*client)) {
	s.mu.RLock()
	c := &client{instance: s, random: random, bornIn: s.generation}
	s.mu.RUnlock()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() {
			for _, conn := range append(c.held, c.conn, c.web) {
				if conn != nil {
					_ = conn.Close()
				}
			}
		}()
		c.conn = c.dial(false)
		f(c)
	}()
	<-done
}

// repeat runs a job until ctx ends, with a new client after each kill.
func (s *instance) repeat(ctx context.Context, r job, random *rand.Rand) {
	for ctx.Err() == nil {
		s.withClient(random, func(c *client) {
			// The first round comes at once, because a pause may be longer than the time between two kills.
			for r.round(c); sleep(ctx, r.pause); r.round(c) {
				c.rounds++
			}
		})
	}
}

func (c *client) fatalf(format string, args ...any) {
	c.failf("after %d kills: "+format, append([]any{c.bornIn}, args...)...)
	runtime.Goexit()
}

// must allows a connection to fail only because of a kill.
func (c *client) must(err error) {
	if err == nil {
		return
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.generation == c.bornIn {
		c.fatalf("%v", err)
	}
	runtime.Goexit()
}

func (c *client) dial(web bool) *wiretest.Conn {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if c.generation != c.bornIn || c.t.Failed() {
		runtime.Goexit()
	}
	addr := c.server.Addr()
	if web {
		addr = c.httpAddr
	}
	conn, err := net.DialTimeout("tcp", addr, rig.Patience)
	if err != nil {
		c.fatalf("%v", err)
	}
	wire := wiretest.NewConn(conn)
	wire.Timeout = rig.Patience
	return wire
}

func (c *client) receive(conn *wiretest.Conn) wiretest.Reply {
	reply, err := conn.Receive()
	c.must(err)
	return reply
}

// encode takes commands whose arguments are separated by spaces.
func encode(commands ...string) string {
	var raw []byte
	for _, command := range commands {
		raw = wiretest.AppendCommand(raw, strings.Fields(command)...)
	}
	return string(raw)
}

// try sends a pipeline, and returns its replies, errors included.
func (c *client) try(commands ...string) []wiretest.Reply {
	c.must(c.conn.SendRaw(encode(commands...)))
	replies := make([]wiretest.Reply, len(commands))
	for i := range replies {
		replies[i] = c.receive(c.conn)
	}
	c.count("commands", len(commands))
	return replies
}

// do sends a pipeline in which nothing may fail, and returns its last reply.
func (c *client) do(commands ...string) (last wiretest.Reply) {
	for i, reply := range c.try(commands...) {
		if last = reply; strings.Contains(reply.String(), "(error)") {
			c.fatalf("%.200s: %v", commands[i], reply)
		}
	}
	return last
}

// request returns the status and body of an HTTP request.
func (c *client) request(method, path, body string) (int, string) {
	if c.web == nil {
		c.web = c.dial(true)
	}
	req, err := http.NewRequest(method, "http://"+c.web.RemoteAddr().String()+path, strings.NewReader(body))
	c.must(err)
	c.must(c.web.SetDeadline(time.Now().Add(rig.Patience)))
	c.must(req.Write(c.web))
	res, err := http.ReadResponse(bufio.NewReader(c.web), req)
	c.must(err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	c.must(err)
	c.count("requests", 1)
	return res.StatusCode, string(text)
}

func (c *client) info(section, field string) string {
	return rig.InfoField(c.do("INFO "+section).Text, field)
}

// tooOld reports whether a reply about a time is TOOOLD, which it may be only before the horizon,
// or GAP, which it may be only if the backup has one.
// Times in replies have a fixed width, so they compare as text.
func (c *client) tooOld(reply wiretest.Reply, at string) bool {
	if reply.IsError() && strings.HasPrefix(reply.Text, "GAP") {
		if c.bucket == nil || c.infoNumber("backup", "backup_gaps") == 0 {
			c.fatalf("%v for %s, but the backup has no gap", reply, at)
		}
		c.count("gaps", 1)
		return true
	}
	if !reply.IsError() || !strings.HasPrefix(reply.Text, "TOOOLD") {
		return false
	}
	if horizon := c.info("history", "history_horizon"); at >= horizon {
		c.fatalf("%v for %s, but the horizon is %s", reply, at, horizon)
	}
	c.count("too old", 1)
	return true
}

func pick[T any](random *rand.Rand, from []T) T { return from[random.IntN(len(from))] }

// sample returns about n members of a list, evenly spaced.
func sample[T any](list []T, n int) (some []T) {
	for i := 0; i < len(list); i += max(1, len(list)/n) {
		some = append(some, list[i])
	}
	return some
}

// remember adds to a bounded list, whose members come to be of all ages.
func remember[T any](random *rand.Rand, list []T, item T) []T {
	if len(list) < 1000 {
		return append(list, item)
	}
	list[random.IntN(len(list))] = item
	return list
}

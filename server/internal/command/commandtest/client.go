package commandtest

import (
	"bufio"
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/engine"
)

// Argv splits a command line at its spaces.
func Argv(line string) [][]byte { return bytes.Fields([]byte(line)) }

// A Client is a session with no connection, on a fake machine.
type Client struct {
	*engine.Session
	Engine *engine.Engine
	T      testing.TB
	Fake   *machine.Fake
	Out    resp.Writer
	Logged bytes.Buffer
}

// New starts an engine on a fake disk and clock, and opens one session. It closes the data
// when the test ends.
func New(t testing.TB) *Client {
	c := &Client{T: t, Fake: machine.NewFake()}
	opts := storage.Options{Logger: slog.New(slog.DiscardHandler)}
	db, err := persistence.Open(*c.Fake.Machine(), "/data", opts)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.CloseWithoutSnapshot(); err != nil {
			t.Error(err)
		}
	})
	access, err := engine.LoadAccess(all.Table(), new(settings.Values), opts.Logger)
	if err != nil {
		t.Fatal(err)
	}
	e := engine.New(engine.Config{
		Commands: all.Table(testCommands), DB: db, Access: access, Settings: settings.Defaults(), Log: slog.New(slog.NewTextHandler(&c.Logged, nil)),
		Apply: func(v *settings.Values) {
			opts.Limits = kv.Limits{Capacity: v.Capacity, Policy: kv.Policy(v.MaxMemoryPolicy)}
			db.Configure(opts)
		},
	})
	c.Engine, c.Session = e, e.Open(&c.Out, engine.Origin{Host: "test"}, nil)
	return c
}

// Send executes commands as one pipeline.
func (c *Client) Send(lines ...string) {
	for _, line := range lines {
		c.Execute(Argv(line))
	}
}

// Replies waits for the commits of the commands sent so far, and returns their replies.
func (c *Client) Replies() []string {
	c.T.Helper()
	c.WaitForCommits()
	var replies []string
	for in := bufio.NewReader(bytes.NewReader(c.Out.Bytes())); ; {
		if _, err := in.Peek(1); err != nil {
			break
		}
		reply, err := wiretest.ReadReply(in)
		if err != nil {
			c.T.Fatalf("%v in %q", err, c.Out.Bytes())
		}
		replies = append(replies, reply.String())
	}
	c.Out.Truncate(0)
	return replies
}

// Expect checks how each reply starts.
func (c *Client) Expect(want ...string) {
	c.T.Helper()
	if got := c.Replies(); !slices.EqualFunc(got, want, strings.HasPrefix) {
		c.T.Fatalf("the replies are\n%q, want\n%q", got, want)
	}
}

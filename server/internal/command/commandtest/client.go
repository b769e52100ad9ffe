package commandtest

import (
	"bufio"
	"bytes"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/sys/machine"
	"github.com/yoredb/yore/internal/testutil/wiretest"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/persistence"
	"github.com/yoredb/yore/resp"
	"github.com/yoredb/yore/server/internal/command/all"
	"github.com/yoredb/yore/server/internal/engine"
)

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

func New(t testing.TB) *Client {
	b := &Client{T: t, Fake: machine.NewFake()}
	opts := storage.Options{Logger: slog.New(slog.DiscardHandler)}
	db, err := persistence.Open(*b.Fake.Machine(), "/data", opts)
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
		Commands: all.Table(testCommands), DB: db, Access: access, Settings: settings.Defaults(), Log: slog.New(slog.NewTextHandler(&b.Logged, nil)),
		Apply: func(v *settings.Values) {
			opts.Limits = kv.Limits{Capacity: v.Capacity, Policy: kv.Policy(v.MaxMemoryPolicy)}
			db.Configure(opts)
		},
	})
	b.Engine, b.Session = e, e.Open(&b.Out, engine.Origin{Host: "test"}, nil)
	return b
}

func (b *Client) Send(lines ...string) {
	for _, line := range lines {
		b.Execute(Argv(line))
	}
}

// Replies settles, and returns all that has been answered.
func (b *Client) Replies() []string {
	b.T.Helper()
	b.WaitForCommits()
	var replies []string
	for in := bufio.NewReader(bytes.NewReader(b.Out.Bytes())); ; {
		if _, err := in.Peek(1); err != nil {
			break
		}
		reply, err := wiretest.ReadReply(in)
		if err != nil {
			b.T.Fatalf("%v in %q", err, b.Out.Bytes())
		}
		replies = append(replies, reply.String())
	}
	b.Out.Truncate(0)
	return replies
}

// Expect checks how each reply starts.
func (b *Client) Expect(want ...string) {
	b.T.Helper()
	if got := b.Replies(); !slices.EqualFunc(got, want, strings.HasPrefix) {
		b.T.Fatalf("the replies are\n%q, want\n%q", got, want)
	}
}

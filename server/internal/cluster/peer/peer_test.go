package peer

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"

	"github.com/yoredb/yore/internal/testutil/certtest"
)

const echo Method[string, string] = "echo"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var secret = sync.OnceValue(func() *tls.Config { return must(SecretTLS("sixteen bytes or more")) })

// node starts a network that answers echo, once setup has had its turn.
func node(t *testing.T, config *tls.Config, setup ...func(*Network)) (*Network, string) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	n := New([]net.Listener{l}, config, slog.New(slog.DiscardHandler))
	echo.Handle(n, func(_ context.Context, q string) (string, error) {
		if text, ok := strings.CutPrefix(q, "refuse "); ok {
			return "", errors.New(text)
		}
		return q, nil
	})
	for _, fn := range setup {
		fn(n)
	}
	n.Serve()
	t.Cleanup(n.Close)
	return n, l.Addr().String()
}

// wantFailure expects an error that no handler returned.
func wantFailure(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || errors.As(err, new(*RemoteError)) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v, want a failure with %q", err, text)
	}
}

func wantRefusal(t *testing.T, err error, text string) {
	t.Helper()
	if r := (*RemoteError)(nil); !errors.As(err, &r) || r.Error() != text {
		t.Errorf("got %v, want the refusal %q", err, text)
	}
}

func TestCall(t *testing.T) {
	a, _ := node(t, secret())
	_, addr := node(t, secret())
	large := strings.Repeat("x", 100_000)
	if got, err := echo.Call(t.Context(), a, addr, large); got != large {
		t.Errorf("got %d bytes, %v", len(got), err)
	}
	_, err := echo.Call(t.Context(), a, addr, strings.Repeat("x", maxBody))
	wantFailure(t, err, "at most 8 MB")
	_, err = echo.Call(t.Context(), a, addr, "refuse not\nnow")
	wantRefusal(t, err, "not\nnow")
	_, err = Method[int, int]("other").Call(t.Context(), a, addr, 1)
	wantFailure(t, err, "does not know this request")
	_, err = Method[int, int](echo).Call(t.Context(), a, addr, 1)
	wantFailure(t, err, "cannot read the request")
	_, err = echo.Call(t.Context(), a, "127.0.0.1", "")
	wantFailure(t, err, "missing port")
}

func TestACallIsNotRepeatedWhenItsConnectionBreaks(t *testing.T) {
	const drop Method[int, int] = "drop"
	var calls atomic.Int32
	a, addr := node(t, nil, func(n *Network) {
		drop.Handle(n, func(context.Context, int) (int, error) { calls.Add(1); panic(http.ErrAbortHandler) })
	})
	must(echo.Call(t.Context(), a, addr, "so that the next connection is a reused one"))
	_, err := drop.Call(t.Context(), a, addr, 1)
	if wantFailure(t, err, addr); calls.Load() != 1 {
		t.Errorf("the handler ran %d times", calls.Load())
	}
}

func TestCloseCancelsHandlersAndWaits(t *testing.T) {
	const wait Method[int, int] = "wait"
	started, failed := make(chan bool), make(chan error)
	var ended atomic.Bool
	a, _ := node(t, nil)
	b, addr := node(t, nil, func(n *Network) {
		wait.Handle(n, func(ctx context.Context, _ int) (int, error) {
			close(started)
			<-ctx.Done()
			wantFailure(t, <-failed, "the node at")
			ended.Store(true)
			return 0, ctx.Err()
		})
	})
	go func() { _, err := wait.Call(t.Context(), a, addr, 1); failed <- err }()
	<-started
	if b.Close(); !ended.Load() {
		t.Error("Close did not wait")
	}
}

func TestMismatchesAreExplained(t *testing.T) {
	_, err := SecretTLS("fifteen bytes..")
	wantFailure(t, err, "at least 16")
	ca, otherCA := certtest.New(t, "ca", nil), certtest.New(t, "other", nil)
	signed := func(by *certtest.Pair) *tls.Config {
		pair := certtest.New(t, "node", by)
		return must(CertTLS(pair.CertFile, pair.KeyFile, ca.CertFile, slog.New(slog.DiscardHandler)))
	}
	wrong := must(SecretTLS("another long secret"))
	trusting := wrong.Clone()
	trusting.VerifyConnection = nil
	for name, c := range map[string]struct {
		caller, called *tls.Config
		want           string
	}{
		"another secret":              {wrong, secret(), "cluster secret"},
		"a caller that checks no key": {trusting, secret(), "same secret"},
		"plain to TLS":                {nil, secret(), "only one of the two nodes uses TLS"},
		"TLS to plain":                {secret(), nil, "does not use TLS"},
		"an untrusted caller":         {signed(otherCA), signed(ca), "same authority"},
		"an untrusted node":           {signed(ca), signed(otherCA), "not trusted"},
	} {
		t.Run(name, func(t *testing.T) {
			a, _ := node(t, c.caller)
			_, addr := node(t, c.called)
			_, err := echo.Call(t.Context(), a, addr, "")
			wantFailure(t, err, c.want)
			_, err = a.Raft("g", "").Dial(raft.ServerAddress(addr), time.Minute)
			wantFailure(t, err, c.want)
		})
	}
}

func TestARenewedCertificateIsUsed(t *testing.T) {
	ca := certtest.New(t, "ca", nil)
	good, bad := certtest.New(t, "good", ca), certtest.New(t, "not signed by the authority", nil)
	a, _ := node(t, must(CertTLS(good.CertFile, good.KeyFile, ca.CertFile, slog.New(slog.DiscardHandler))))
	_, addr := node(t, must(CertTLS(bad.CertFile, bad.KeyFile, ca.CertFile, slog.New(slog.DiscardHandler))))
	_, err := echo.Call(t.Context(), a, addr, "")
	wantFailure(t, err, "not trusted")
	err = errors.Join(os.WriteFile(bad.CertFile, must(os.ReadFile(good.CertFile)), 0o600), os.WriteFile(bad.KeyFile, must(os.ReadFile(good.KeyFile)), 0o600))
	if _, called := echo.Call(t.Context(), a, addr, ""); err != nil || called != nil {
		t.Error(err, called)
	}
}

func TestOnlyNodesAreAnswered(t *testing.T) {
	n, addr := node(t, nil)
	for name, c := range map[string]struct {
		change func(*http.Request)
		want   int
	}{
		"a node":          {func(*http.Request) {}, http.StatusOK},
		"no header":       {func(r *http.Request) { r.Header.Del(versionHeader) }, http.StatusForbidden},
		"another site":    {func(r *http.Request) { r.Host = addr }, http.StatusForbidden},
		"a preflight":     {func(r *http.Request) { r.Method = http.MethodOptions }, http.StatusForbidden},
		"another version": {func(r *http.Request) { r.Header.Set(versionHeader, "2") }, http.StatusBadRequest},
	} {
		r := must(new(Network).newRequest(t.Context(), addr, echo.path(), []byte(`""`)))
		c.change(r)
		resp := must(n.client.RoundTrip(r))
		if resp.Body.Close(); resp.StatusCode != c.want {
			t.Errorf("%s got %s", name, resp.Status)
		}
	}
}

func TestRaftLayers(t *testing.T) {
	a, _ := node(t, secret())
	b, addr := node(t, secret())
	dial := func(group string) (net.Conn, error) {
		return a.Raft(group, "a").Dial(raft.ServerAddress(addr), time.Minute)
	}
	for range 2 {
		layer := b.Raft("one", "name:1")
		if got := layer.Addr().String(); got != "name:1" {
			t.Errorf("the address is %s", got)
		}
		_, err := dial("two")
		wantFailure(t, err, "not a member")
		out, in := must(dial("one")), must(layer.Accept())
		for _, ends := range [][2]net.Conn{{out, in}, {in, out}} {
			must(io.WriteString(ends[0], "ping"))
			if got := must(io.ReadAll(io.LimitReader(ends[1], 4))); string(got) != "ping" {
				t.Errorf("got %q", got)
			}
		}
		layer.Close()
		_, err = layer.Accept()
		wantFailure(t, err, "closed")
		if _, err := out.Read(make([]byte, 1)); err == nil {
			t.Error("a connection outlived its layer")
		}
		_, err = dial("one")
		wantFailure(t, err, "not a member")
	}
}

func TestLogger(t *testing.T) {
	var out bytes.Buffer
	log := slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{Level: slog.LevelDebug}))
	l := Logger(log).Named("net").With("id", 1)
	l.Info("elected", "servers", hclog.Fmt("%03d", 7))
	l.Error("failed")
	l.Error("failed")
	l.Warn("slow")
	for _, want := range []string{`DEBUG msg="raft: elected" id=1 servers=007`, `WARN msg="raft: failed"`, `DEBUG msg="raft: failed"`, `WARN msg="raft: slow"`} {
		if line, _ := out.ReadString('\n'); !strings.Contains(line, want) {
			t.Errorf("got %q, want %s", line, want)
		}
	}
	var now time.Time
	quiet := newThrottledLog(log, func() time.Time { return now })
	for range 25 {
		quiet.warn("again")
		now = now.Add(time.Second)
	}
	if got := strings.Count(out.String(), "again"); got != 3 {
		t.Errorf("warned %d times in 25 seconds", got)
	}
}

package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

const tell Stream[string] = "tell"

func TestHowAStreamEnds(t *testing.T) {
	text := strings.Repeat("0123456789", maxFrame/4)
	for _, end := range []string{"finish", "refuse", "close the sender", "close the reader", "cancel"} {
		t.Run(end, func(t *testing.T) {
			heard, returned := make(chan bool), make(chan bool)
			a, _ := node(t, secret())
			b, addr := node(t, secret(), func(n *Network) {
				tell.Handle(n, func(ctx context.Context, q string, w io.Writer) error {
					defer close(returned)
					must(io.WriteString(w, text))
					switch <-heard; q {
					case "refuse":
						return errors.New("no more")
					case "finish":
					default:
						<-ctx.Done()
					}
					return nil
				})
			})
			ctx, cancel := context.WithCancel(t.Context())
			defer cancel()
			r := must(tell.Open(ctx, a, addr, end))
			if got := must(io.ReadAll(io.LimitReader(r, int64(len(text))))); string(got) != text {
				t.Error("the bytes differ")
			}
			close(heard)
			rest := func() error { _, err := io.ReadAll(r); return err }
			switch end {
			case "finish":
				if err := rest(); err != nil {
					t.Error(err)
				}
			case "refuse":
				wantRefusal(t, rest(), "no more")
			case "close the sender":
				b.Close()
				wantFailure(t, rest(), addr)
			case "close the reader":
				r.Close()
				wantFailure(t, rest(), "canceled")
			case "cancel":
				cancel()
				wantFailure(t, rest(), "canceled")
			}
			<-returned
		})
	}
}

func TestSilenceBreaksAStreamButAQuietHandlerDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := &Network{ctx: t.Context(), ioTimeout: 30 * time.Second}
		read := func(send func(net.Conn)) (string, error) {
			near, far := net.Pipe()
			go send(far)
			got, err := io.ReadAll(&streamReader{ctx: t.Context(), in: timeoutConn{near, n.ioTimeout}})
			return string(got), err
		}
		got, err := read(func(conn net.Conn) {
			n.answer(conn, func(_ context.Context, w io.Writer) error {
				time.Sleep(time.Hour)
				_, err := io.WriteString(w, "late")
				return err
			})
		})
		if got != "late" || err != nil {
			t.Errorf("got %q, %v", got, err)
		}
		_, err = read(func(net.Conn) {})
		wantFailure(t, err, "silent for 30s")
		_, err = read(func(conn net.Conn) { must(conn.Write([]byte{frameData, 0, 0, 0, 2, 'x'})); conn.Close() })
		wantFailure(t, err, errTruncated.Error())
	})
}

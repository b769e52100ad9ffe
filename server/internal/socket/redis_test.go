//go:build external

package socket

import (
	"io"
	"math"
	"math/rand/v2"
	"net"
	"strconv"
	"testing"

	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/testutil/redistest"
)

// startRedis runs redis-server on a private socket, and returns a function that sends it some input and
// gives back all that it answers.
func startRedis(t *testing.T, args ...string) func(input string) string {
	socket := redistest.Start(t, args...)
	return func(input string) string {
		conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: socket})
		must(t, err)
		defer func() { must(t, conn.Close()) }()
		_, err = io.WriteString(conn, input)
		must(t, err)
		must(t, conn.CloseWrite())
		output, err := io.ReadAll(conn)
		must(t, err)
		return string(output)
	}
}

func TestFramingMatchesRedis(t *testing.T) {
	ask := map[bool]func(string) string{false: startRedis(t), true: startRedis(t, "--requirepass", "pw")}
	for _, test := range framingTests {
		s := startSession(t, Options{}, false)
		s.guard.SetAuthenticated(!test.needAuth)
		s.send(test.input)
		must(t, s.CloseWrite())
		got, err := io.ReadAll(s)
		if want := ask[test.needAuth](test.input); err != nil || string(got) != want {
			t.Errorf("%.60q: got %.80q, %v; Redis gives %.80q", test.input, got, err, want)
		}
	}
}

func TestDoubleMatchesRedis(t *testing.T) {
	ask := startRedis(t)
	random := rand.New(rand.NewPCG(3, 4))
	values := []float64{0, 1e16, 1e17, 1e17 - 16, 1e21, 1e-4, 1e-5, math.Inf(1), math.Inf(-1)}
	for range 300 {
		f := random.NormFloat64() * math.Pow10(random.IntN(50)-25)
		values = append(values, f, math.Ceil(math.Abs(f)))
	}
	for _, f := range values {
		var w resp.Writer
		w.Double(f)
		want := ask("ZINCRBY z " + strconv.FormatFloat(f, 'g', -1, 64) + " m\nDEL z\n")
		if got := string(w.Bytes()) + ":1\r\n"; got != want {
			t.Errorf("got %q; Redis gives %q", got, want)
		}
	}
}

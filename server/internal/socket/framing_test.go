package socket

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/tidwall/redcon"
	"github.com/yoredb/yore/internal/codec/resp"
)

// A scriptConn delivers fixed input in pieces, and discards what is written.
type scriptConn struct {
	net.Conn
	input []byte
	piece func() int
}

func (c *scriptConn) Read(p []byte) (int, error) {
	if len(c.input) == 0 {
		return 0, io.EOF
	}
	n := copy(p, c.input[:min(c.piece(), len(c.input))])
	c.input = c.input[n:]
	return n, nil
}

func (*scriptConn) Write(p []byte) (int, error)      { return len(p), nil }
func (*scriptConn) Close() error                     { return nil }
func (*scriptConn) SetReadDeadline(time.Time) error  { return nil }
func (*scriptConn) SetWriteDeadline(time.Time) error { return nil }

func pieces(size int) func() int { return func() int { return size } }

// parse runs input through a guard and redcon's reader. It returns the commands, with their arguments
// joined by "|", and the protocol error. It fails if redcon objects to anything or grows its buffer.
func parse(t *testing.T, input string, needAuth bool, piece func() int) (commands []string, reason resp.ProtocolError) {
	t.Helper()
	g := NewGuard(&scriptConn{input: []byte(input), piece: piece}, Options{})
	g.SetAuthenticated(!needAuth)
	reader := redcon.NewReader(g)
	for {
		batch, err := reader.ReadCommands()
		if size := reflect.ValueOf(reader).Elem().FieldByName("buf").Cap(); size != windowSize {
			t.Fatalf("redcon's buffer has %d bytes", size)
		}
		if errors.Is(err, io.EOF) || errors.As(err, &reason) {
			return commands, reason
		}
		if err != nil || len(batch) != 1 {
			t.Fatalf("redcon read %d commands: %v", len(batch), err)
		}
		all := g.Batch(batch[0])
		if needAuth && len(all) != 1 {
			t.Fatalf("an unauthenticated client had %d commands released at once", len(all))
		}
		for _, args := range all {
			commands = append(commands, string(bytes.Join(args, []byte("|"))))
		}
	}
}

func array(args ...string) string {
	var w resp.Writer
	w.Array(len(args))
	for _, arg := range args {
		w.BulkString(arg)
	}
	return string(w.Bytes())
}

func bulk(s string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(s), s) }

func long(n int) string { return strings.Repeat("x", n) }

const maxLine = 64 << 10

// framingTests use only ECHO, so that a real Redis can be asked the same.
var framingTests = []struct {
	input    string
	needAuth bool
	want     []string
	err      resp.ProtocolError
}{
	{input: array("ECHO", "a\r\nb") + array("ECHO", ""), want: []string{"ECHO|a\r\nb", "ECHO|"}},
	{input: "*0\r\n*-1\r\n*-77\r\n\r\n\n \t\r\nECHO a\n", want: []string{"ECHO|a"}},
	{input: "*2\r?$4\r?ECHO??$1\r\na??", want: []string{"ECHO|a"}},
	{input: array("ECHO", long(100_000)) + "ECHO b\n", want: []string{"ECHO|" + long(100_000), "ECHO|b"}},
	{input: "ECHO " + long(600) + "\nECHO y" + long(599) + "\n", want: []string{"ECHO|" + long(600), "ECHO|y" + long(599)}},
	{input: ` ECHO	"a b\x41\xzz\n\a\b\q\"" ` + "\r\n", want: []string{"ECHO|a bAxzz\n\a\bq\""}},
	{input: `ECHO 'a\n\'"'` + "\n", want: []string{`ECHO|a\n'"`}},
	{input: "ECHO a\"b c\"\nECHO ''\n\vECHO a\vb\n", want: []string{"ECHO|ab c", "ECHO|", "ECHO|a\vb"}},
	{input: "ECHO a\nECHO \"b\nECHO c\n", want: []string{"ECHO|a"}, err: "unbalanced quotes in request"},
	{input: "ECHO 'a'b\n", err: "unbalanced quotes in request"},
	{input: "ECHO \"a\\\n", err: "unbalanced quotes in request"},
	{input: long(maxLine)},
	{input: long(maxLine + 1), err: "too big inline request"},
	{input: "*" + long(maxLine), err: "too big mbulk count string"},
	{input: "*1\r\n$" + long(maxLine), err: "too big bulk count string"},
	{input: "*2147483647\r\n$536870912\r\n"},
	{input: "*2147483648\r\n", err: "invalid multibulk length"},
	{input: "*9223372036854775807\r\n", err: "invalid multibulk length"},
	{input: "*\r\n", err: "invalid multibulk length"},
	{input: "*+1\r\n", err: "invalid multibulk length"},
	{input: "*-0\r\n", err: "invalid multibulk length"},
	{input: "*1\n$4\r\n", err: "invalid multibulk length"},
	{input: placeholder, err: "invalid multibulk length"},
	{input: "*1\r\n$536870913\r\n", err: "invalid bulk length"},
	{input: "*1\r\n$9223372036854775807\r\n", err: "invalid bulk length"},
	{input: "*1\r\n$-1\r\n", err: "invalid bulk length"},
	{input: "*1\r\n$04\r\n", err: "invalid bulk length"},
	{input: "*1\r\n$\r\n", err: "invalid bulk length"},
	{input: array("ECHO", "a") + "*1\r\n:1\r\n", want: []string{"ECHO|a"}, err: "expected '$', got ':'"},
	{input: "*1\r\n\r\n", err: "expected '$', got '\r'"},
	{input: "*1\r\n\xff\r\n", err: "expected '$', got '\xff'"},
	{input: "*10\r\n$16384\r\n", needAuth: true},
	{input: "*11\r\n", needAuth: true, err: "unauthenticated multibulk length"},
	{input: "*1\r\n$16385\r\n", needAuth: true, err: "unauthenticated bulk length"},
}

func TestFraming(t *testing.T) {
	for _, test := range framingTests {
		for _, size := range []int{1, 7, 1 << 20} {
			got, err := parse(t, test.input, test.needAuth, pieces(size))
			if !slices.Equal(got, test.want) || err != test.err {
				t.Errorf("%.60q in pieces of %d: got %.60q, %q; want %.60q, %q", test.input, size, got, err, test.want, test.err)
			}
		}
	}
}

// Only the first command of a batch always goes through the framer.
func TestFramingLaterInABatch(t *testing.T) {
	for _, test := range framingTests {
		got, err := parse(t, array("PING")+test.input, test.needAuth, pieces(1<<20))
		if want := append([]string{"PING"}, test.want...); !slices.Equal(got, want) || err != test.err {
			t.Errorf("%.60q: got %.60q, %q; want %.60q, %q", test.input, got, err, want, test.err)
		}
	}
}

func TestMixedSizesNeverGrowRedcon(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var input strings.Builder
	var want []string
	for i := range 3000 {
		value := fmt.Sprint(i) + long(random.IntN(1<<random.IntN(16)))
		want = append(want, "ECHO|"+value)
		if random.IntN(4) == 0 {
			input.WriteString("ECHO " + value + "\r\n")
		} else {
			input.WriteString(array("ECHO", value))
		}
	}
	got, err := parse(t, input.String(), false, func() int { return 1 + random.IntN(50_000) })
	if err != "" || !slices.Equal(got, want) {
		t.Fatalf("got %d commands that differ from the %d sent: %q", len(got), len(want), err)
	}
}

func TestInputFollowsBytesNotLengths(t *testing.T) {
	for _, sent := range []int{0, 100_000} {
		g := NewGuard(&scriptConn{input: []byte("*1\r\n$536870912\r\n" + long(sent)), piece: pieces(1000)}, Options{})
		largest := 0
		g.afterRead = func() { largest = max(largest, len(g.input.buf.b)) }
		if _, err := g.Read(make([]byte, windowSize)); !errors.Is(err, io.EOF) || largest > max(minBuffer, 2*sent) {
			t.Errorf("%d bytes took a buffer of %d: %v", sent, largest, err)
		}
	}
}

func FuzzGuard(f *testing.F) {
	for _, test := range framingTests {
		if len(test.input) < 2000 {
			f.Add(test.input, test.needAuth, uint64(1), uint8(40))
		}
	}
	f.Fuzz(func(t *testing.T, input string, needAuth bool, seed uint64, repeats uint8) {
		input = strings.Repeat(input, 1+int(repeats))
		want, wantErr := parse(t, input, needAuth, pieces(len(input)))
		random := rand.New(rand.NewPCG(seed, 0))
		got, err := parse(t, input, needAuth, func() int { return 1 + random.IntN(1<<(seed%12)) })
		if !slices.Equal(got, want) || err != wantErr {
			t.Fatalf("in pieces %q, %q; whole %q, %q", got, err, want, wantErr)
		}
		var canonical strings.Builder
		for _, command := range want {
			canonical.WriteString(array(command))
		}
		if again, err := parse(t, canonical.String(), false, pieces(1<<20)); !slices.Equal(again, want) || err != "" {
			t.Fatalf("%q came back as %q, %q", want, again, err)
		}
	})
}

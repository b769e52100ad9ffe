package wiretest

import (
	"bufio"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"testing"
)

var renderings = map[string]string{
	"+OK\r\n":                      `OK`,
	"+(nil)\r\n":                   `(status) "(nil)"`,
	"-ERR no\r\n":                  `(error) ERR no`,
	":-7\r\n":                      `(integer) -7`,
	"$3\r\na\r\n\r\n":              `"a\r\n"`,
	"$0\r\n\r\n":                   `""`,
	"$-1\r\n":                      `(nil)`,
	"*-1\r\n":                      `(nil array)`,
	"_\r\n":                        `(null)`,
	",1.5\r\n":                     `(double) 1.5`,
	"#f\r\n":                       `(false)`,
	"(12\r\n":                      `(big number) 12`,
	"!3\r\nERR\r\n":                `(bulk error) "ERR"`,
	"=5\r\ntxt:a\r\n":              `(verbatim) "txt:a"`,
	"*2\r\n+a\r\n*0\r\n":           `[a, []]`,
	"%2\r\n+a\r\n_\r\n+b\r\n_\r\n": `{a: (null), b: (null)}`,
	"~1\r\n+a\r\n":                 `(set) [a]`,
	">1\r\n+a\r\n":                 `(push) [a]`,
}

func decode(wire string) (Reply, error) {
	return ReadReply(bufio.NewReader(strings.NewReader(wire)))
}

func TestRendering(t *testing.T) {
	for wire, want := range renderings {
		if r, err := decode(wire); err != nil || r.String() != want {
			t.Errorf("%q gave %v, %v; want %s", wire, r, err, want)
		}
	}
}

func TestMalformed(t *testing.T) {
	for _, wire := range []string{
		"+OK\n", "\r\n", "n\r\n", ":x\r\n", "$-2\r\n", "$1\r\nab\r\n", "*2\r\n+a\r\n", "#x\r\n",
		"$9223372036854775807\r\n",
	} {
		if r, err := decode(wire); err == nil || errors.Is(err, io.EOF) {
			t.Errorf("%q gave %v, %v", wire, r, err)
		}
	}
}

func TestDo(t *testing.T) {
	near, far := net.Pipe()
	defer func() { _ = near.Close() }()
	go func() { _, _ = io.Copy(far, far) }()
	args := []string{"name", "a\r\nb", "empty", ""}
	r, err := NewConn(near).Do(args...)
	if err != nil || !slices.Equal(r.Texts(), args) || r.Field("name").Text != args[1] {
		t.Errorf("echo gave %v, %v", r, err)
	}
}

func FuzzReadReply(f *testing.F) {
	for wire := range renderings {
		f.Add(wire)
	}
	f.Fuzz(func(t *testing.T, wire string) {
		if r, err := decode(wire); err == nil && strings.ContainsAny(r.String(), "\r\n") {
			t.Errorf("%q renders on several lines", wire)
		}
	})
}

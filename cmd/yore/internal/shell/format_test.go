package shell

import (
	"bufio"
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/cmd/yore/internal/wire"
)

func TestFormats(t *testing.T) {
	for _, c := range []struct{ wire, text, raw, json string }{
		{"+OK\r\n", "OK", "OK\n", `"OK"`},
		{"$-1\r\n", "(nil)", "\n", "null"},
		{"*0\r\n", "(empty array)", "", "[]"},
		{":-9223372036854775808\r\n", "(integer) -9223372036854775808", "-9223372036854775808\n", "-9223372036854775808"},
		{",inf\r\n", "(double) inf", "inf\n", `"inf"`},
		{"#t\r\n", "(true)", "true\n", "true"},
		{"!5\r\nERR \x1b\r\n", `(error) ERR \x1b`, "ERR \x1b\n", `{"error":"ERR \u001b"}`},
		{"$7\r\né\"\n\u009b\\\r\n", `"é\"\n\xc2\x9b\\"`, "é\"\n\u009b\\\n", `"é\"\n\u009b\\"`},
		{"$1\r\n\xff\r\n", `"\xff"`, "\xff\n", `{"base64":"/w=="}`},
		{"=9\r\ntxt:a\r\nb\a\r\n", "a\nb\\a", "a\r\nb\a\n", `"a\r\nb\u0007"`},
		{"*2\r\n*2\r\n:1\r\n_\r\n~1\r\n+a\r\n", "1) 1) (integer) 1\n   2) (nil)\n2) 1~ a", "1\n\na\n", `[[1,null],["a"]]`},
		{"%2\r\n+z\r\n:1\r\n+a\r\n*2\r\n+x\r\n+y\r\n", "1# z => (integer) 1\n2# a =>\n   1) x\n   2) y", "z\n1\na\nx\ny\n", `{"z":1,"a":["x","y"]}`},
		{"%1\r\n$1\r\n\xff\r\n:1\r\n", `1# "\xff" => (integer) 1`, "\xff\n1\n", `[{"base64":"/w=="},1]`},
	} {
		r, err := wire.ReadReply(bufio.NewReader(strings.NewReader(c.wire)))
		got := [...]string{string(appendText(nil, r, 0)), string(appendRaw(nil, r)), string(appendJSON(nil, r))}
		if want := [...]string{c.text + "\n", c.raw, c.json}; err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", c.wire, got, err, want)
		}
	}
}

// Whatever a server sends is refused, or shown as text and as JSON with no control character.
func FuzzReply(f *testing.F) {
	for _, sent := range []string{
		"$9223372036854775807\r\n", "%99999999999\r\n", "$-2\r\n", "$1\r\nabc", ":x\r\n", ":\r\n", "+\x1b[2J\u202e\r\n",
		strings.Repeat("*1\r\n", 10_000), "*1\r\n%2\r\n+client\r\n+\x1b\r\n+change\r\n*1\r\n*1\r\n+\t\r\n",
	} {
		f.Add(sent)
	}
	f.Fuzz(func(t *testing.T, sent string) {
		r, err := wire.ReadReply(bufio.NewReader(strings.NewReader(sent)))
		if err != nil {
			return
		}
		if text := appendJSON(nil, r); !json.Valid(text) {
			t.Errorf("not JSON: %s", text)
		}
		shown := string(appendJSON(appendText(table(r), r, 0), r))
		if strings.ContainsFunc(shown, func(r rune) bool { return r != '\n' && !unicode.IsPrint(r) }) {
			t.Errorf("shown as %q", shown)
		}
	})
}

func FuzzWhatIsShownCanBeTyped(f *testing.F) {
	for _, text := range []string{"", "a b", "it's", `\x41"`, "\x00\xff\ufffd\u00a0é\r\n"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		line := "ECHO " + display.Quote(text) + " " + display.Word(text)
		if c, err := split(line); err != nil || len(c) != 3 || c[1] != text || c[2] != text {
			t.Errorf("%s is read as %q, %v", line, c, err)
		}
	})
}

func TestHistoryIsATable(t *testing.T) {
	to := serve(t, "")
	script(t, to, Raw, `CLIENT SETNAME app
SET k "a\tb\x1b" EX 1000
DEL k
HSET k "a field" 1
SET k `+strings.Repeat("x", 99)+"éé")
	for _, protocol := range []string{"2", "3"} {
		_, got, _ := strings.Cut(script(t, to, Piped, "HELLO "+protocol+"\nHISTORY k\nHISTORY none\nCHANGES 0 COUNT 2"), "VERSION")
		same(t, "VERSION"+got, `
VERSION  TIME                            COMMAND  CLIENT       VALUE
4        ~  set      default@app  "`+strings.Repeat("x", 99)+`"… (103 bytes)
3        ~  hset     default@app  HSET k "a field" 1
2        ~  del      default@app  (deleted)
1        ~  set      default@app  "a\tb\x1b" (expires ~)
(no history)
TIME                            KEY  VERSION  COMMAND  CLIENT       VALUE
~  k    1        set      default@app  (string) (expires ~)
~  k    2        del      default@app  (deleted)
next cursor: ~`)
	}
}

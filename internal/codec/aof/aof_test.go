package aof

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
)

// A listing is a Visitor that notes what it gets.
type listing []string

func (l *listing) note(line string) error {
	*l = append(*l, line)
	return nil
}

func (l *listing) Aux(_, _ string) error   { return nil }
func (l *listing) Entry(e *kv.Entry) error { return l.note("key " + string(e.Key)) }
func (l *listing) Library(string) error    { return l.note("library") }
func (l *listing) Skip(err error) error    { return err }
func (l *listing) EndFile()                { _ = l.note("end") }

func (l *listing) Command(argv [][]byte) error {
	if string(argv[0]) == "FAIL" {
		return errors.New("refused")
	}
	return l.note(string(bytes.Join(argv, []byte(" "))))
}

func outcome(source Source) string {
	var l listing
	if err := source(&l); err != nil {
		l = append(l, err.Error())
	}
	return strings.Join(l, "|")
}

func command(args ...string) string {
	text := fmt.Sprintf("*%d\r\n", len(args))
	for _, arg := range args {
		text += fmt.Sprintf("$%d\r\n%s\r\n", len(arg), arg)
	}
	return text
}

func stream(file string) Source {
	return Stream("f", iotest.OneByteReader(strings.NewReader(file)), time.Time{})
}

const preamble = "REDIS0009\x00\x01k\x01v\xff\x00\x00\x00\x00\x00\x00\x00\x00"

var (
	set         = command("SET", "a", "")
	transaction = command("multi") + command("DEL", "a") + command("EXEC")
	samples     = map[string]string{
		"":                                "end",
		set + "#TS:17\r\n" + transaction:  "SET a |multi|DEL a|EXEC|end",
		preamble + set:                    "key k|SET a |end",
		command("SET", "\r\n", "*1\r\n#"): "SET \r\n *1\r\n#|end",
		preamble[:12]:                     `end|f: at offset 12, in key "k", the data ends early`,
		preamble + command("FAIL"):        "key k|end|f: at offset 23, refused",
		set + "\x00\x00":                  "SET a |end|f: at offset 26, a command is malformed: 0x00 stands in place of '*'",
		"*1\r\n+OK\r\n":                   "end|f: at offset 0, a command is malformed: 0x2b stands in place of '$'",
		"*0\r\n":                          "end|f: at offset 0, a command is malformed: '*' is not followed by a number from 1 to 2147483647",
		"*1\r\n$-1\r\n":                   "end|f: at offset 0, a command is malformed: '$' is not followed by a number from 0 to 536870912",
		"*1\r\n$1\r\nab\r\n":              "end|f: at offset 0, a command is malformed: an argument does not end where its length says",
	}
)

func TestStream(t *testing.T) {
	for file, want := range samples {
		if got := outcome(stream(file)); got != want {
			t.Errorf("%q:\n got %q\nwant %q", file, got, want)
		}
	}
}

func TestWhatIsLongerThanTheBuffer(t *testing.T) {
	long := strings.Repeat("x", 3*bufferSize)
	if got := outcome(stream("#" + long + "\n" + command(long))); got != long+"|end" {
		t.Errorf("got %.100q", got)
	}
}

func TestACutGivesTheEndOfWhatIsWhole(t *testing.T) {
	whole := preamble
	for _, unit := range []string{set, "#TS:17\r\n", transaction, set} {
		for n := 1; n < len(unit); n++ {
			err := stream(whole + unit[:n])(new(listing))
			if at, ok := errors.AsType[*Error](err); !ok || !errors.Is(err, ErrCutShort) || at.Offset != int64(len(whole)) {
				t.Fatalf("%q: got %v, want a cut at %d", unit[:n], err, len(whole))
			}
		}
		whole += unit
	}
}

func TestADeclaredLengthTakesNoMemory(t *testing.T) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	err := stream("*2000000000\r\n$500000000\r\nabc")(new(listing))
	runtime.ReadMemStats(&after)
	if took := after.TotalAlloc - before.TotalAlloc; !errors.Is(err, ErrCutShort) || took > 8*bufferSize {
		t.Errorf("took %d bytes, error %v", took, err)
	}
}

func TestFolders(t *testing.T) {
	const manifest, base, incr = "d/a.manifest", "file b seq 1 type b\n", "file i seq 1 type i\n"
	for _, c := range []struct {
		files map[string]string
		want  string
	}{
		{nil, ""},
		{map[string]string{"a": set}, "SET a |end"},
		{map[string]string{"a": set, manifest: "file a seq 1 type b\n"}, "SET a |end"},
		{map[string]string{"a": set, manifest: base, "d/b": preamble}, "key k|end"},
		{map[string]string{
			manifest: "# note\nfile old seq 1 type h\n" + `type i seq 2 file "i \xc3\xa9" startoffset 7` + "\n" + base,
			"d/b":    preamble, "d/i é": set,
		}, "key k|end|SET a |end"},
		{map[string]string{manifest: base + incr, "d/b": set, "d/i": "*"}, "SET a |end|end|d/i: at offset 0, " + ErrCutShort.Error()},
		{map[string]string{manifest: base + incr, "d/b": "*", "d/i": set}, "end|d/b: at offset 0, " + errCutEarly.Error()},
		{map[string]string{manifest: base + incr, "d/b": set}, "SET a |end|open d/i: "},
		{map[string]string{"d/a.1.incr.aof": set}, "d/a.manifest is missing"},
		{map[string]string{manifest: ""}, "d/a.manifest: at offset 0, the manifest ends without"},
		{map[string]string{manifest: base + base}, "d/a.manifest: at offset 20, there is a second base"},
		{map[string]string{manifest: incr + incr}, "d/a.manifest: at offset 20, the incremental files are out of order"},
		{map[string]string{manifest: base + "file i seq 1"}, `d/a.manifest: at offset 20, "" is not a type`},
		{map[string]string{manifest: "file ../b seq 1 type b\n"}, `d/a.manifest: at offset 0, "../b" is a path`},
		{map[string]string{manifest: `file "b seq 1 type b`}, "d/a.manifest: at offset 0, a line is not pairs"},
	} {
		t.Chdir(t.TempDir())
		err := os.Mkdir("d", 0o700)
		for name, text := range c.files {
			err = errors.Join(err, os.WriteFile(name, []byte(text), 0o600))
		}
		if err != nil {
			t.Fatal(err)
		}
		paths, err := Find(".", "d", "a")
		got := outcome(Files(paths, time.Time{}))
		if err != nil {
			got = err.Error()
		}
		if got = filepath.ToSlash(got); !strings.HasPrefix(got, c.want) || strings.HasSuffix("|"+c.want, "|end") && got != c.want || c.want == "" && got != "" {
			t.Errorf("%q:\n got %s\nwant %s", c.files, got, c.want)
		}
	}
}

// FuzzStream checks that a file can be cut where the error says, and then reads as far with no error.
func FuzzStream(f *testing.F) {
	for file := range samples {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, file string) {
		var all, kept listing
		err := stream(file)(&all)
		at, ok := errors.AsType[*Error](err)
		if err != nil && (!ok || at.Offset > int64(len(file))) {
			t.Fatalf("the error names no place in the file: %v", err)
		}
		if !errors.Is(err, ErrCutShort) {
			return
		}
		if err := stream(file[:at.Offset])(&kept); err != nil || !slices.Equal(kept[:len(kept)-1], all[:len(kept)-1]) {
			t.Fatalf("cut at %d, it gives %q and %v, but whole %q", at.Offset, kept, err, all)
		}
	})
}

func FuzzManifest(f *testing.F) {
	f.Add(`file "a\x20b" seq 1 type b`)
	f.Fuzz(func(t *testing.T, text string) {
		var m manifest
		for line := range bytes.Lines([]byte(text)) {
			_ = m.add(line)
		}
		if names := strings.Join(append(m.base, m.incremental...), ""); len(m.base) > 1 || strings.Contains(names, "/") {
			t.Fatalf("got %q and %q", m.base, m.incremental)
		}
	})
}

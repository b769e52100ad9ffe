package transfer

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/yoredb/yore/internal/types/kv"
)

// A recorder is a Sink that writes a line for each thing it gets.
type recorder struct{ strings.Builder }

func (r *recorder) Entry(e *kv.Entry) error {
	fmt.Fprintf(r, "%d %s=%s %d\n", e.DB, e.Key, e.Value, e.Deadline)
	return e.Check()
}

func (r *recorder) Library(source string) error {
	_, err := fmt.Fprintln(r, source)
	return err
}

// outcome returns all that reading a file passes on and says, in order.
func outcome(file string) string {
	var r recorder
	if err := read(strings.NewReader(file), &r, NewReport(&r)); err != nil {
		fmt.Fprintln(&r, "error:", err)
	}
	return strings.TrimSpace(r.String())
}

func plain(entries string) string { return `{"version":"1.0","entries":[` + entries + `]}` }

func TestPlainJSON(t *testing.T) {
	expiring := func(at string) string { return plain(`{"key":"k","value":"v","expire_at":` + at + `}`) }
	for file, want := range map[string]string{
		plain(`{"key":"a","value":"\u00e9\/"},{"Key":7,"Value":{"n": 1.50}},{"key":"","value":null}`): "0 a=é/ 0\n0 7={\"n\": 1.50} 0\n0 =null 0",
		`{"entries":null,"version":1}`:            "",
		expiring(`"2030-01-01T02:00:00.5+02:00"`): "0 k=v 1893456000500",
		expiring(`"2030-01-01 00:00:00 UTC"`):     "0 k=v 1893456000000",
		expiring(`"9999-12-31T00:00:00Z"`):        "0 k=v 253402214400000",
		expiring(`"1960-01-01T00:00:00Z"`):        "0 k=v 1",
		expiring(`1893456000`):                    "0 k=v 1893456000000",
		expiring(`1893456000123`):                 "0 k=v 1893456000123",
		expiring(`1893456000123000000`):           "0 k=v 1893456000123",
		expiring(`"0001-01-01T00:00:00Z"`):        "0 k=v 0",
		expiring(`null`):                          "0 k=v 0",
		expiring(`0`):                             "0 k=v 0",
	} {
		if got := outcome(file); got != want {
			t.Errorf("%s:\n got %s\nwant %s", file, got, want)
		}
	}
}

func TestWhatTheUserIsTold(t *testing.T) {
	for file, want := range map[string]string{
		" \n":       "error: it is empty",
		"key,value": "error: it is not an RDB file",
		"\x1f\x8b":  "error: it is compressed",
		`{"a":1}`:   `neither a "type"`,
		plain(`{"key":"k","value":1,"expire_at":60}`):           `line 1: entry 1: expire_at of key "k"`,
		plain(`{"key":"k","value":1,"expire_at":"2030-01-01"}`): `line 1: entry 1: expire_at of key "k"`,
		plain(`{"key":"k","value":1,"ttl":60}`):                 `note: the field "ttl" is ignored`,
		plain("\n\n" + `{"key":"k"}` + "\n"):                    `line 3: entry 1: key "k" has no value`,
		plain(`{"value":1}`):                                    "it needs a key",
		plain("\n{\"key\":\"caf\xe9\",\"value\":1}"):            "line 2: the text is not UTF-8",
		plain(`{"key":"k","value":1},`):                         "the JSON is malformed",
		plain("") + plain(""):                                   "more follows",
		`{"version":"1.0","entries":[`:                          "the file ends early",
		`{"version":"2.0","entries":[]}`:                        `the version is "2.0"`,
		`{"type":"header","format":2}`:                          "upgrade Yore",
		`{"type":"list","key":"k","value":[]}`:                  `the value of key "k" is not a well-formed list`,
		`{"type":"string","db":-1,"key":"k","value":""}`:        "is not valid for",
		`{"type":"unfollowed","db":0,"key":"k"}`:                "a replica that did not follow 1 key",
		`{"type":"json","key":"k","value":""}`:                  `"json" is not a known type`,
	} {
		if got := outcome(file); !strings.Contains(got, want) {
			t.Errorf("%s:\n got %s\nwant %s", file, got, want)
		}
	}
}

func TestEveryReleasedSnapshotIsRead(t *testing.T) {
	paths, err := filepath.Glob("../../../../tests/testdata/format-*/*/snapshot-*.jsonl")
	if err != nil || len(paths) == 0 {
		t.Fatal("found no snapshots:", err)
	}
	for _, path := range paths {
		file, err := os.ReadFile(path)
		if err == nil {
			err = read(bytes.NewReader(file), new(recorder), NewReport(io.Discard))
		}
		if err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestTextEncodings(t *testing.T) {
	file := "\r\n" + plain(`{"key":"é","value":"😀"}`)
	files := []string{"\ufeff" + file}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(file)
			files = append(files, encoded)
		}
	}
	for _, file := range files {
		if got := outcome(file); got != "0 é=😀 0" {
			t.Errorf("%q: got %s", file, got)
		}
	}
}

// dataset returns an RDB file with every type, and its export in a format.
func dataset(t testing.TB, format string) (saved, exported string) {
	file, err := os.ReadFile("../../../../internal/codec/rdb/testdata/dataset.rdb")
	var out bytes.Buffer
	x := Export{Format: format, Time: time.Unix(1, 0), Stdout: &out, Source: func(_ context.Context, sink Sink, report *Report) error {
		return read(bytes.NewReader(file), sink, report)
	}}
	if err := errors.Join(err, x.Run(t.Context(), NewReport(io.Discard))); err != nil {
		t.Fatal(err)
	}
	return string(file), out.String()
}

func TestExportsReadBack(t *testing.T) {
	for _, format := range []string{JSONLines, RDB} {
		if saved, exported := dataset(t, format); outcome(exported) != outcome(saved) {
			t.Errorf("%s:\n got %q\nwant %q", format, outcome(exported), outcome(saved))
		}
	}
}

func TestReformattedLinesStillMatchTheirChecksums(t *testing.T) {
	_, exported := dataset(t, JSONLines)
	var pretty bytes.Buffer
	for line := range strings.Lines(strings.NewReplacer(`\u0008`, `\b`, "é", `\u00e9`, "100000000000000000", "1e+17").Replace(exported)) {
		if err := json.Indent(&pretty, []byte(line), "", "\t"); err != nil {
			t.Fatal(err)
		}
	}
	if got := outcome(pretty.String()); got != outcome(exported) {
		t.Errorf("got %q", got)
	}
}

func TestChangedExports(t *testing.T) {
	_, exported := dataset(t, JSONLines)
	lines := strings.SplitAfter(exported, "\n")
	last := len(lines) - 2
	for file, want := range map[string]string{
		strings.Replace(exported, "hello", "jello", 1):                    "fails its checksum",
		strings.Join(lines[:last], ""):                                    "ends before its trailer",
		exported[:len(exported)-5]:                                        "the file ends early",
		lines[0] + lines[last]:                                            "note: the file has been filtered",
		strings.Replace(strings.Join(lines[1:], ""), "hello", "jello", 1): "text=jello",
		lines[1]: "checksums are not verified",
	} {
		if got := outcome(file); !strings.Contains(got, want) {
			t.Errorf("want %q in %q", want, got)
		}
	}
}

func TestNothingOfADamagedFileIsPassedOn(t *testing.T) {
	saved, _ := dataset(t, RDB)
	path := filepath.Join(t.TempDir(), "dump.rdb")
	err := os.WriteFile(path, []byte(strings.Replace(saved, "hello", "jello", 1)), 0o600)
	f, openErr := os.Open(path)
	if err := errors.Join(err, openErr); err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	var r recorder
	if err := ReadFile(f)(t.Context(), &r, NewReport(&r)); err == nil || r.Len() > 0 {
		t.Errorf("got %v after %q", err, r.String())
	}
}

func TestAnIncompleteExportLeavesTheOldFile(t *testing.T) {
	dir := t.TempDir()
	x := Export{Format: RDB, Path: filepath.Join(dir, "old"), Source: func(_ context.Context, _ Sink, report *Report) error {
		report.Skip(errors.New("a key"))
		return nil
	}}
	if err := os.WriteFile(x.Path, []byte("old"), 0o600); err != nil {
		t.Fatal(err)
	}
	err := x.Run(t.Context(), NewReport(io.Discard))
	data, _ := os.ReadFile(x.Path)
	if files, _ := os.ReadDir(dir); err == nil || string(data) != "old" || len(files) != 1 {
		t.Errorf("got %v, %q and %v", err, data, files)
	}
}

func FuzzRead(f *testing.F) {
	_, exported := dataset(f, JSONLines)
	for line := range strings.Lines(exported) {
		f.Add(line)
	}
	f.Add(plain(`{"key":"k","value":[1],"expire_at":1893456000}`))
	f.Fuzz(func(t *testing.T, file string) {
		x := Export{Format: RDB, Stdout: new(bytes.Buffer), Source: func(_ context.Context, sink Sink, report *Report) error {
			return read(strings.NewReader(file), sink, report)
		}}
		if x.Run(t.Context(), NewReport(io.Discard)) != nil {
			return
		}
		if err := read(x.Stdout.(*bytes.Buffer), new(recorder), NewReport(io.Discard)); err != nil {
			t.Fatalf("its export cannot be read: %v", err)
		}
	})
}

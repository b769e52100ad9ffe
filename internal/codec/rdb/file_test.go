package rdb

import (
	"bufio"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/yoredb/yore/internal/codec/jsonbytes"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/kinds"
)

var update = flag.Bool("update", false, "rewrite testdata/dataset.txt")

// A listing describes what it visits, a line for each, and writes it again.
type listing struct {
	t     *testing.T
	lines []string
	aux   []string
	again *Writer
	file  bytes.Buffer
}

func listFile(t *testing.T, file []byte) (*listing, error) {
	l := &listing{t: t}
	l.again = NewWriter(&l.file)
	_, err := Read(bufio.NewReader(iotest.OneByteReader(bytes.NewReader(file))), time.Unix(1000, 0), l)
	return l, errors.Join(err, l.again.Finish())
}

func describe(t *testing.T, e *kv.Entry) string {
	if err := e.Check(); err != nil {
		t.Fatalf("the %s %q is malformed: %v", e.Kind, e.Value, err)
	}
	if typ := kinds.Type(e.Kind); typ != nil {
		return fmt.Sprintf("%s %s", e.Kind, typ.AppendJSON(nil, e.Value))
	}
	return fmt.Sprintf("string %s", jsonbytes.Append(nil, e.Value))
}

func (l *listing) Entry(e *kv.Entry) error {
	line := fmt.Sprintf("%d %q %d %s", e.DB, e.Key, e.Deadline, describe(l.t, e))
	if e.Used != 0 || e.Frequency != 0 {
		line += fmt.Sprintf(" used %d frequency %d", e.Used, e.Frequency)
	}
	l.lines = append(l.lines, line)
	return l.again.Entry(e)
}

func (l *listing) Aux(name, value string) error {
	l.aux = append(l.aux, name+"="+value)
	return nil
}

func (l *listing) Library(source string) error {
	l.lines = append(l.lines, fmt.Sprintf("library %q", source))
	return l.again.Library(source)
}

func (l *listing) Skip(reason error) error {
	l.lines = append(l.lines, reason.Error())
	return nil
}

func dataset(t testing.TB) []byte {
	file, err := os.ReadFile("testdata/dataset.rdb")
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestReadsWhatRedisSavedAndWhatItWrites(t *testing.T) {
	const golden = "testdata/dataset.txt"
	file := dataset(t)
	for _, author := range []string{"Redis", "Writer"} {
		l, err := listFile(t, file)
		got := strings.Join(slices.Sorted(slices.Values(l.lines)), "\n") + "\n"
		if *update && author == "Redis" {
			err = errors.Join(err, os.WriteFile(golden, []byte(got), 0o644))
		}
		if want, _ := os.ReadFile(golden); err != nil || got != string(want) {
			t.Fatalf("%s's file: %v\n%s", author, err, got)
		}
		file = l.file.Bytes()
	}
}

func TestEveryCutAndFlipIsReported(t *testing.T) {
	file := dataset(t)
	for i := range file {
		flipped := slices.Clone(file)
		flipped[i] ^= 1 << (i % 8)
		for _, damaged := range [][]byte{file[:i], flipped} {
			var fault *Fault
			if _, err := listFile(t, damaged); !errors.As(err, &fault) {
				t.Fatalf("damage at %d: got %v", i, err)
			}
		}
	}
}

func TestRecords(t *testing.T) {
	const (
		noChecksum = "\xff\x00\x00\x00\x00\x00\x00\x00\x00"
		module     = "\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03" + "\x02\x07\x05\x02hi\x0412345678\x00"
	)
	for _, c := range []struct{ file, want string }{
		{"REDIS0003\xfd\x10\x00\x00\x00\x00\x01a\x01b\x00\x01c\x01d\xff", `0 "a" 16000 string "b"|0 "c" 0 string "d"`},
		{"REDIS0010\xfe\x20\xf8\x0a\xf9\x07\x00\x01a\x01b" + noChecksum, `32 "a" 0 string "b" used 990000000000 frequency 7`},
		{"REDIS0010\x07\x01j" + module + "\x00\x01a\x01b" + noChecksum,
			`at offset 37, in key "j", the value belongs to the module type ReJSON-RL, and Yore has no modules|0 "a" 0 string "b"`},
		{"REDIS0010\xf7" + module + noChecksum, "at offset 35, there is data of the module type ReJSON-RL, and Yore has no modules"},
		{"REDIS0010\x02\x01s\x00" + noChecksum, `at offset 13, in key "s", the set is empty`},
		{"REDIS0014\x1c\x01a\x02\x01\x07\x00\x0112345678\x06\x03\x02hi\x00\x01c\x01d" + noChecksum,
			`at offset 30, in key "a", the value is an array, and Yore has no arrays|0 "c" 0 string "d"`},
		{"REDIS0013\xf3\x01kmet\x02\x05\x00\x00\x01a\x01b\x00\x01c\x01d" + noChecksum,
			`at offset 23, in key "a", a module has attached data, and Yore has no modules|0 "a" 0 string "b"|0 "c" 0 string "d"`},
		{"VALKEY080\xf3\x03job\x01\x00\x09\x00\x01a\x01b" + noChecksum, `0 "a" 0 string "b"`},
		{"VALKEY080\x1a\x01s", `at offset 12, in key "s", 26 is not a known type of value`},
		{"VALKEY081", "at offset 9, Valkey's RDB version 81 is not one that Yore reads, which is 80"},
		{"REDIS0010\x00\x01k\x80\x1f\xff\xff\xff", `at offset 17, in key "k", the data ends early`},
		{"REDIS0099", "at offset 9, RDB version 99 is newer than Yore reads, which is up to 14"},
	} {
		l, err := listFile(t, []byte(c.file))
		if err != nil {
			l.lines = append(l.lines, err.Error())
		}
		if got := strings.Join(l.lines, "|"); got != c.want {
			t.Errorf("%q:\n got %s\nwant %s", c.file, got, c.want)
		}
	}
}

func TestReadStopsAtTheChecksum(t *testing.T) {
	file := dataset(t)
	for _, size := range []int{16, 100, len(file), 1 << 20} {
		for _, rest := range []string{"", "*1\r\n$4\r\nPING\r\n"} {
			waited := false
			source := bufio.NewReaderSize(io.MultiReader(strings.NewReader(string(file)+rest), readerFunc(func() { waited = true })), size)
			l := &listing{t: t, again: NewWriter(io.Discard)}
			n, err := Read(source, time.Unix(1000, 0), l)
			if err != nil || n != int64(len(file)) || waited || !slices.Contains(l.aux, "redis-bits=64") {
				t.Fatalf("buffer of %d: length %d, error %v, waited %v, aux %q", size, n, err, waited, l.aux)
			}
			if got, _ := io.ReadAll(source); string(got) != rest {
				t.Errorf("buffer of %d: left %q, want %q", size, got, rest)
			}
		}
	}
}

// A readerFunc is an empty reader that tells when it is read.
type readerFunc func()

func (f readerFunc) Read([]byte) (int, error) {
	f()
	return 0, io.EOF
}

func TestAForeignTypeIsToldFromDamage(t *testing.T) {
	for file, want := range map[string]bool{"REDIS0008\x06\x01a\x01": true, "REDIS0014\x08\x01a": false, "REDIS0099": false} {
		if _, err := listFile(t, []byte(file)); errors.Is(err, ErrForeignType) != want {
			t.Errorf("%q: got %v", file, err)
		}
	}
}

func TestADeclaredLengthTakesNoMemory(t *testing.T) {
	for _, claim := range []string{"\x80\x1f\xff\xff\xffabc", "\xc3\x02\x80\x1f\xff\xff\xff\x00a"} {
		in := input{source: bufio.NewReader(strings.NewReader(claim))}
		if got := in.appendString(nil); in.ok() || cap(got)+cap(in.buf) > 2*bufferSize {
			t.Errorf("%q: took %d bytes, error %v", claim, cap(got)+cap(in.buf), in.err)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(dataset(f))
	f.Add([]byte("VALKEY080\x16\x01h\x01\x01a\x01b" + time9))
	f.Add([]byte("REDIS0012\x18\x01h" + time9 + "\x01\x01\x01a\x01b"))
	f.Fuzz(func(t *testing.T, file []byte) {
		l, _ := listFile(t, file)
		if _, err := listFile(t, l.file.Bytes()); err != nil {
			t.Fatalf("cannot read what was written: %v", err)
		}
	})
}

package rdb

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/value/hash"
)

// fieldsOf describes a hash, in the order of the fields' names.
func fieldsOf(e *kv.Entry) string {
	var fields []string
	for f := range hash.Of(cellOf(e)).Fields() {
		fields = append(fields, fmt.Sprintf("%s=%s@%d", f.Name, f.Value, f.Deadline))
	}
	slices.Sort(fields)
	return strings.Join(fields, " ")
}

// A hashListing describes the hashes that it visits, and writes them again.
type hashListing struct {
	listing
	hashes map[string]string
}

func (l *hashListing) Entry(e *kv.Entry) error {
	if e.Kind == kv.Hash {
		l.hashes[string(e.Key)] = fieldsOf(e)
	}
	return l.again.Entry(e)
}

// Redis 7.4.1 saved testdata/field-ttl.rdb.
func TestFieldDeadlinesOfARealFileAreReadAndWritten(t *testing.T) {
	var large []string
	for i := range 200 {
		large = append(large, fmt.Sprintf("f%d=%s@%d", i, strings.Repeat("v", 70), (4102444800000+int64(i))*int64(1-i%2)))
	}
	slices.Sort(large)
	path := "testdata/field-ttl.rdb"
	for range 3 {
		file, err := os.ReadFile(path)
		path = filepath.Join(t.TempDir(), "again")
		out, createErr := os.Create(path)
		if err := errors.Join(err, createErr); err != nil || !bytes.HasPrefix(file, []byte("REDIS0012")) {
			t.Fatalf("%.9q, %v", file, err)
		}
		l := hashListing{listing{again: NewWriter(out)}, make(map[string]string)}
		// The header has gone to the file by the time of the first hash.
		err = l.again.Entry(&kv.Entry{Meta: kv.Meta{Kind: kv.String}, Value: make([]byte, 2*bufferSize)})
		_, readErr := ReadWhole(bufio.NewReader(bytes.NewReader(file)), time.Time{}, &l)
		if err := errors.Join(err, readErr, l.again.Finish(), out.Close()); err != nil {
			t.Fatal(err)
		}
		if l.hashes["small"] != "a=1@4102444800000 b=2@4102444800005 c=3@0" || l.hashes["large"] != strings.Join(large, " ") {
			t.Fatalf("got %v", l.hashes)
		}
	}
}

func TestEachLayoutOfFieldDeadlines(t *testing.T) {
	const want, written = "a=b@9 c=d@0", "\x18" + time9 + "\x02\x01\x01a\x01b\x00\x01c\x01d"
	for body, version := range map[string]uint16{
		written: 12,
		"\x19" + time9 + listpack("a", "b", "9", "c", "d", "0"):                 14,
		"\x16\x02\x09\x01a\x01b\x00\x01c\x01d":                                  12,
		"\x17" + listpack("a", "b", "9", "c", "d", "0"):                         12,
		"\x16\x02\x01a\x01b" + time9 + "\x01c\x01d" + strings.Repeat("\xff", 8): 80,
	} {
		var e kv.Entry
		var err error
		if e.Kind, e.Value, err = Restore(sealAs([]byte(body), version)); err != nil || fieldsOf(&e) != want {
			t.Fatalf("%q: got %s, %v", body, fieldsOf(&e), err)
		}
		if got := DumpEntry(&e); string(got[:len(got)-footerSize]) != written || binary.LittleEndian.Uint16(got[len(written):]) != 12 {
			t.Errorf("%q is dumped as %q", body, got)
		}
		cell := cellOf(&e)
		cell.Now = 9
		if got := Dump(kv.Hash, cell); !bytes.Equal(got, seal([]byte("\x04\x01\x01c\x01d"))) {
			t.Errorf("%q, once its field is overdue, is dumped as %q", body, got)
		}
	}
}

package rdb

import (
	"encoding/binary"
	"regexp"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/types/kv"
)

func ziplist(elements ...string) string {
	body := "\x00" + strings.Join(elements, "\x00") + "\xff"
	b := binary.LittleEndian.AppendUint64(nil, uint64(10+len(body)))
	return string(appendString(nil, append(binary.LittleEndian.AppendUint16(b, uint16(len(elements))), body...)))
}

func listpack(elements ...string) string {
	var w listpackWriter
	for _, element := range elements {
		w.text([]byte(element))
	}
	return string(w.appendTo(nil))
}

const (
	rawID     = "\x00\x00\x00\x00\x00\x00\x00\x05\x00\x00\x00\x00\x00\x00\x00\x00"
	producers = "\x20\x20\x01\x01p\x01\x01i\x05\x00\x01\x00"
	time9     = "\x09\x00\x00\x00\x00\x00\x00\x00"
	oneGroup  = `stream {"entries":[{"id":"5-0","fields":["a","b"]}],"lastId":"5-0","maxDeletedId":"0-0","entriesAdded":1,` +
		`"groups":[{"name":"g","lastId":"5-0","entriesRead":1,"consumers":[{"name":"c","seenMs":9,"pending":[{"id":"5-0","deliveredMs":9,"deliveries":2}]}]}]}`
)

var (
	oneEntry   = "\x01\x10" + rawID + listpack("1", "0", "1", "a", "0", "2", "0", "0", "b", "4") + "\x01\x05\x00"
	onePending = "\x01" + rawID + time9 + "\x02"
)

// samples are the encodings that Redis 7.0 does not write, and faults.
var samples = []struct{ body, want string }{
	{"\x01\x02\x01a\xc0\x07", `list ["a","7"]`},
	{"\x03\x03\x01a\x031.5\x01b\xfe\x01c\xff", `zset [{"member":"c","score":"-inf"},{"member":"a","score":1.5},{"member":"b","score":"inf"}]`},
	{"\x09\x0e\x02\x01a\x01\x02bxx\x01c\x01\x00d\xff", `hash {"a":"b","c":"d"}`},
	{"\x0a" + ziplist("\x01a", "\xf1", "\xfd", "\xfe\xff", "\xc0\x00\x01", "\xf0\x00\x00\x80", "\xd0\x00\x00\x00\x01", "\xe0"+time9, "\x40\x01b", "\x80\x00\x00\x00\x01c"),
		`list ["a","0","12","-1","256","-8388608","16777216","9","b","c"]`},
	{"\x0c" + ziplist("\x01a", "\xf3"), `zset [{"member":"a","score":2}]`},
	{"\x0d" + ziplist("\x01a", "\x01b"), `hash {"a":"b"}`},
	{"\x0e\x02" + ziplist("\x01a") + ziplist("\x01b"), `list ["a","b"]`},
	{"\x14" + listpack("a", "-5"), `set ["a","-5"]`},
	{"\x0f" + oneEntry + "\x01\x01g\x05\x00" + onePending + "\x01\x01c" + time9 + "\x01" + rawID, oneGroup},
	{"\x15" + oneEntry + "\x05\x00\x00\x00\x01\x01\x01g\x05\x00\x01" + onePending + "\x01\x01c" + time9 + time9 + "\x01" + rawID, oneGroup},
	{"\x1a" + oneEntry + "\x05\x00\x00\x00\x01\x01\x01g\x05\x00\x01" + onePending + "\x01\x01c" + time9 + time9 + "\x01" + rawID + producers, oneGroup},
	{"\x1b" + oneEntry + "\x05\x00\x00\x00\x01\x01\x01g\x05\x00\x01" + onePending + "\x00\x01" + rawID + producers,
		strings.Replace(oneGroup, `"c","seenMs":9`, `"","seenMs":0`, 1)},
	{"\xf3\x01kmet\x05\x02xy\x00\x00\x01a", `string "a"`},

	{"\x1a" + oneEntry + "\x05\x00\x00\x00\x01\x00" + producers[:len(producers)-1], "ends early"},
	{"\x0f" + oneEntry + "\x01\x01g\x05\x00" + onePending + "\x00", "a pending entry that no consumer has"},
	{"\x02\x02\x01a\x01a", `"a" comes twice`},
	{"\x02\x00", "the set is empty"},
	{"\x02\x81\xff\xff\xff\xff\xff\xff\xff\xff", "ends early"},
	{"\x10" + listpack("odd"), "the listpack is malformed"},
	{"\x11" + listpack("a", "nan"), "not a number"},
	{"\x00\xc3\x02\x03\x20\x00", "a compressed string is malformed"},
	{"\x08", "8 is not a known type"},
}

func TestRestore(t *testing.T) {
	for _, c := range samples {
		kind, whole, err := Restore(seal([]byte(c.body)))
		if err != nil {
			if !strings.Contains(err.Error(), c.want) {
				t.Errorf("%q: got %v, want %s", c.body, err, c.want)
			}
		} else if got := describe(t, &kv.Entry{Meta: kv.Meta{Kind: kind}, Value: whole}); got != c.want {
			t.Errorf("%q:\n got %s\nwant %s", c.body, got, c.want)
		}
	}
}

func FuzzRestore(f *testing.F) {
	activeTime := regexp.MustCompile(`,"activeMs":-?\d+`) // a dump is for Redis 7.0, whose consumers have none
	for _, c := range samples {
		f.Add([]byte(c.body))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		var first, second kv.Entry
		var err error
		if first.Kind, first.Value, err = Restore(seal(body[:len(body):len(body)])); err != nil {
			return
		}
		want := activeTime.ReplaceAllString(describe(t, &first), "")
		if second.Kind, second.Value, err = Restore(DumpEntry(&first)); err != nil {
			t.Fatalf("cannot restore the dump of %s: %v", want, err)
		}
		if got := describe(t, &second); got != want {
			t.Fatalf("%s came back as %s", want, got)
		}
	})
}

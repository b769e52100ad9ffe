package upstream

import (
	"bufio"
	"bytes"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

type noVisitor struct{ rdb.Visitor }

func TestPayloadEnds(t *testing.T) {
	const file = "REDIS0010\xff\x00\x00\x00\x00\x00\x00\x00\x00"
	mark := strings.Repeat("m", markSize)
	for text, sound := range map[string]bool{
		"$18\r\n" + file: true,
		"\n\n$EOF:" + mark + "\r\n" + file + mark: true,
		"$19\r\n" + file: false,
		"$EOF:" + mark + "\r\n" + file + mark[1:]: false,
		"$EOF:\r\n" + file:                        false,
		"-ERR no\r\n":                             false,
	} {
		in := bufio.NewReader(strings.NewReader(text + "stream"))
		header, _ := readLine(in)
		p, ok := parsePayload(header)
		ok = ok && p.read(in, time.Now(), noVisitor{}) == nil
		if rest, _ := io.ReadAll(in); ok != sound || ok && !bytes.Equal(rest, []byte("stream")) {
			t.Errorf("%q: sound is %v, and %q is left", text, ok, rest)
		}
	}
}

func TestSyncReplies(t *testing.T) {
	old, id := kv.Position{ID: strings.Repeat("0", idSize), Offset: 7, DB: 3}, strings.Repeat("f", idSize)
	for reply, want := range map[string]kv.Position{
		"+FULLRESYNC " + id + " 9":  {ID: id, Offset: 9},
		"+CONTINUE " + id:           {ID: id, Offset: 7, DB: 3},
		"+CONTINUE":                 old,
		"+FULLRESYNC " + id + " -1": {},
		"+CONTINUE short":           {},
		"+OK":                       {},
	} {
		if got, _, ok := parseSyncReply(reply, old); ok != (want.ID != "") || ok && got != want {
			t.Errorf("%s gave %v, %v", reply, got, ok)
		}
	}
}

// A line from the primary is refused, or gives a position or a size that can be used.
func FuzzHandshake(f *testing.F) {
	id := strings.Repeat("f", idSize)
	for _, line := range []string{"+FULLRESYNC " + id + " 9", "+CONTINUE " + id, "$18", "$EOF:" + id} {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		if at, _, ok := parseSyncReply(line, kv.Position{ID: id}); ok && (!isID(at.ID) || at.Offset < 0) {
			t.Errorf("%q gives %+v", line, at)
		}
		if p, ok := parsePayload(line); ok && (p.size < 0) != (len(p.mark) == markSize) {
			t.Errorf("%q gives %+v", line, p)
		}
	})
}

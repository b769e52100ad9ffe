package upstream

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/types/kv"
)

// readCommands returns each command as it would be written, after the newlines that came before it.
func readCommands(in io.Reader) (commands []string, err error) {
	for r := (commandReader{in: in}); ; {
		b, err := r.next()
		if err == nil && len(b.commands) == 0 {
			err = r.fill()
		}
		if err != nil {
			return commands, err
		}
		for i, argv := range b.commands {
			text := fmt.Appendf(nil, "*%d\r\n", len(argv))
			for _, arg := range argv {
				text = fmt.Appendf(text, "$%d\r\n%s\r\n", len(arg), arg)
			}
			commands = append(commands, strings.Repeat("\n", b.sizes[i]-len(text))+string(text))
		}
	}
}

// However a stream is cut into reads, it gives the same commands, and they account for every byte.
func FuzzStream(f *testing.F) {
	const ping = "*1\r\n$4\r\nPING\r\n"
	for _, seed := range []string{
		strings.Repeat(ping, 2*maxBatch), "\n\n" + ping + "*2\r\n$0\r\n\r\n$2\r\n\r\n\r\n", ping + "*0\r\n", ping + "*1\r\n$-1\r\n",
		"*1\r\n$536870912\r\nx", "*2147483647\r\n$1\r\nxy\r\n", "*11111111111111111111", "PING\r\n",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		whole, err := readCommands(strings.NewReader(text))
		bytewise, bytewiseErr := readCommands(iotest.OneByteReader(strings.NewReader(text)))
		if !slices.Equal(whole, bytewise) || err.Error() != bytewiseErr.Error() {
			t.Errorf("at once: %q, %v; by the byte: %q, %v", whole, err, bytewise, bytewiseErr)
		}
		if !strings.HasPrefix(text, strings.Join(whole, "")) || !errors.Is(err, io.EOF) && !errors.Is(err, errMalformed) {
			t.Errorf("got %q, %v", whole, err)
		}
	})
}

func TestLargeCommands(t *testing.T) {
	const small = "*1\r\n$4\r\nPING\r\n"
	want := []string{
		small, "*1\r\n$3000000\r\n" + strings.Repeat("v", 3000000) + "\r\n",
		small, "*200000\r\n" + strings.Repeat("$1\r\nv\r\n", 200000), small,
	}
	got, err := readCommands(iotest.HalfReader(strings.NewReader(strings.Join(want, ""))))
	if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
		t.Errorf("got %d commands, %v", len(got), err)
	}
}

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

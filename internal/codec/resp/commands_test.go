package resp

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
)

// readCommands returns each command as it would be written, after the newlines that came before it.
func readCommands(in io.Reader) (commands []string, err error) {
	var end int64
	for r := NewCommandReader(in, 0, '\n'); ; {
		b, err := r.Next()
		if err == nil && len(b.Commands) == 0 {
			err = r.Fill()
		}
		if err != nil {
			return commands, err
		}
		for i, argv := range b.Commands {
			text := fmt.Appendf(nil, "*%d\r\n", len(argv))
			for _, arg := range argv {
				text = fmt.Appendf(text, "$%d\r\n%s\r\n", len(arg), arg)
			}
			commands = append(commands, strings.Repeat("\n", int(b.Spans[i].Start-end))+string(text))
			end = b.Spans[i].End
		}
	}
}

// However a stream is cut into reads, it gives the same commands, and they account for every byte.
func FuzzCommandReader(f *testing.F) {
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
		if !strings.HasPrefix(text, strings.Join(whole, "")) || !errors.Is(err, io.EOF) && !errors.Is(err, ErrMalformed) {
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

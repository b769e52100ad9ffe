package shell

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/yoredb/yore/cmd/yore/internal/display"
	"github.com/yoredb/yore/internal/codec/resp"
	"github.com/yoredb/yore/internal/text/textfile"
)

var errQuotes = errors.New("unbalanced quotes: each must be closed on its line, at the end of a word")

// split reads a line by redis-cli's rules. A blank line or a comment has no words.
func split(line string) (command, error) {
	if strings.HasPrefix(strings.TrimSpace(line), "#") {
		return nil, nil
	}
	words, err := resp.SplitInline([]byte(line))
	if err != nil {
		return nil, errQuotes
	}
	var c command
	for _, w := range words {
		c = append(c, string(w))
	}
	return c, nil
}

// RunScript runs a command from each line of input, as it arrives. It goes on after
// an error reply, unless later lines would then do something other than they say.
func (sh *Shell) RunScript(ctx context.Context, input io.Reader) error {
	if err := sh.session.connect(ctx); err != nil {
		return err
	}
	lines, ran, failed, warned := newLineReader(input), 0, 0, false
	for {
		line, err := lines.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return fmt.Errorf("cannot read line %d: %w", lines.number, err)
		}
		if !warned && !utf8.ValidString(line) {
			sh.notify(fmt.Sprintf("line %d is not UTF-8; its bytes are sent as they are", lines.number))
			warned = true
		}
		c, err := split(line)
		if c.quits() {
			break
		}
		if len(c) > 0 {
			ran++
			err = sh.run(ctx, c)
		}
		if err == nil {
			continue
		}
		if !isErrorReply(err, "") || isErrorReply(err, "NOAUTH") || c.changesSession() {
			return fmt.Errorf("stopped at line %d: %w", lines.number, sh.explain(err))
		}
		failed++
		fmt.Fprintf(sh.notices, "line %d: %s\n", lines.number, display.Escape(err.Error()))
	}
	if sh.session.inMulti {
		return errors.New("the input ended before EXEC, so its last transaction was discarded")
	}
	if failed > 0 {
		return fmt.Errorf("%d of %d commands failed", failed, ran)
	}
	return nil
}

// changesSession reports whether c decides where, how or as whom later commands run.
func (c command) changesSession() bool {
	return c.is("select") || c.is("multi") || c.is("watch") || c.is("auth") || c.is("hello")
}

// A lineReader reads lines of any length, in UTF-8 or UTF-16, however they end.
type lineReader struct {
	in      *bufio.Reader
	number  int
	afterCR bool
}

func newLineReader(input io.Reader) *lineReader {
	in := bufio.NewReader(input)
	start, _ := in.Peek(2) // an error comes again
	if order, ok := textfile.UTF16Order(start); ok {
		in = bufio.NewReader(unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Reader(in))
	}
	return &lineReader{in: in}
}

func (r *lineReader) next() (string, error) {
	var line strings.Builder
	for r.number++; ; {
		b, err := r.in.ReadByte()
		if err != nil && (line.Len() == 0 || !errors.Is(err, io.EOF)) {
			return "", err
		}
		endsCRLF := r.afterCR && b == '\n'
		switch r.afterCR = b == '\r'; {
		case endsCRLF:
		case b == '\r' || b == '\n' || err != nil:
			// Files that were joined have a byte-order mark each.
			return strings.TrimLeft(line.String(), "\ufeff"), nil
		default:
			line.WriteByte(b)
		}
	}
}

package logs

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
	"github.com/yoredb/yore/internal/settings"
)

// A sendFunc delivers one message. It is called by one goroutine at a time.
type sendFunc func(at time.Time, level slog.Level, text string) error

// A lineHandler makes a sentence of each record, followed by its attributes as name=value.
type lineHandler struct {
	slog.Handler // writes the attributes to shared.attrs
	shared       *lineState
}

type lineState struct {
	mu    sync.Mutex
	attrs bytes.Buffer
	send  sendFunc
}

func newLineHandler(send sendFunc) lineHandler {
	shared := &lineState{send: send}
	onlyAttrs := func(groups []string, a slog.Attr) slog.Attr {
		if len(groups) == 0 && (a.Key == slog.TimeKey || a.Key == slog.LevelKey || a.Key == slog.MessageKey) {
			return slog.Attr{}
		}
		return a
	}
	return lineHandler{slog.NewTextHandler(&shared.attrs, &slog.HandlerOptions{Level: everyLevel.Level, ReplaceAttr: onlyAttrs}), shared}
}

func (h lineHandler) Handle(ctx context.Context, r slog.Record) error {
	h.shared.mu.Lock()
	defer h.shared.mu.Unlock()
	h.shared.attrs.Reset()
	if err := h.Handler.Handle(ctx, r); err != nil {
		return err
	}
	// Programs that start Redis wait for the words "Ready to accept connections".
	first, size := utf8.DecodeRuneInString(r.Message)
	text := cli.Printable(string(unicode.ToUpper(first))+r.Message[size:]) + " " + h.shared.attrs.String()
	return h.shared.send(r.Time, r.Level, strings.TrimSpace(text))
}

func (h lineHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return lineHandler{h.Handler.WithAttrs(attrs), h.shared}
}

func (h lineHandler) WithGroup(name string) slog.Handler {
	return lineHandler{h.Handler.WithGroup(name), h.shared}
}

// redisLines writes lines in the form of Redis's:
//
//	812:M 01 Jan 2030 09:30:00.000 * Ready to accept connections keys=3
func redisLines(w io.Writer) sendFunc {
	return func(at time.Time, level slog.Level, text string) error {
		mark := '.'
		switch {
		case level >= slog.LevelWarn:
			mark = '#'
		case level >= slog.LevelInfo:
			mark = '*'
		case level >= settings.LevelVerbose:
			mark = '-'
		}
		_, err := fmt.Fprintf(w, "%d:M %s %c %s\n", os.Getpid(), at.Format("02 Jan 2006 15:04:05.000"), mark, text)
		return err
	}
}

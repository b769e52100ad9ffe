package logs

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/term"
)

// showsColour leaves out the old console of Windows, which prints escapes as they are.
func showsColour(w io.Writer) bool {
	f, ok := w.(*os.File)
	return ok && term.IsTerminal(int(f.Fd())) && os.Getenv("NO_COLOR") == "" && os.Getenv("TERM") != "dumb" &&
		(runtime.GOOS != "windows" || os.Getenv("WT_SESSION") != "")
}

// colouredRequests writes the lines of http-log for a person at a terminal, and
// passes on all others.
type colouredRequests struct {
	slog.Handler
	terminal io.Writer
}

// statusColours are ANSI's, by a status's first digit: green, cyan, yellow and red.
var statusColours = map[int64]int{2: 32, 3: 36, 4: 33, 5: 31}

func (h colouredRequests) Handle(ctx context.Context, r slog.Record) error {
	fields := make(map[string]slog.Value)
	for attr := range r.Attrs {
		fields[attr.Key] = attr.Value
	}
	if r.Message != "request" || fields["status"].Kind() != slog.KindInt64 {
		return h.Handler.Handle(ctx, r)
	}
	// Clients choose some of these, and must not steer the terminal.
	text := func(name string) string {
		quoted := strconv.Quote(fields[name].String())
		return quoted[1 : len(quoted)-1]
	}
	status := fields["status"].Int64()
	_, err := fmt.Fprintf(h.terminal, "\x1b[2m%s\x1b[0m \x1b[%dm%d\x1b[0m \x1b[1m%-6s\x1b[0m %s \x1b[2m%s %sB %s %s\x1b[0m\n",
		r.Time.Format(time.TimeOnly), statusColours[status/100], status, text("method"), text("path"),
		text("took"), text("bytes"), text("client"), text("user"))
	return err
}

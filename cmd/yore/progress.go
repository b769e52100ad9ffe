package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/yoredb/yore/internal/types/storage"
)

// formatSize returns a number of bytes in a unit that does not round it to zero.
func formatSize(n int64) string {
	switch {
	case n < 1e3:
		return fmt.Sprintf("%d bytes", n)
	case n < 1e6:
		return fmt.Sprintf("%.1f KB", float64(n)/1e3)
	}
	return fmt.Sprintf("%.1f MB", float64(n)/1e6)
}

// A progressLine redraws one line on a terminal. Elsewhere it prints a line for each tenth.
type progressLine struct {
	out        io.Writer
	verb       string
	onTerminal bool
	shownAt    time.Time
	tenths     int64
}

func newProgress(out io.Writer, verb string) *progressLine {
	file, isFile := out.(*os.File)
	return &progressLine{out: out, verb: verb, onTerminal: isFile && term.IsTerminal(int(file.Fd()))}
}

func (p *progressLine) show(now storage.Progress) {
	percent := 100 * now.Done / max(now.Total, 1)
	text := fmt.Sprintf("%s: %d%%, %s of %s", p.verb, percent, formatSize(now.Done), formatSize(now.Total))
	switch {
	case p.onTerminal && (time.Since(p.shownAt) >= 100*time.Millisecond || percent == 100):
		p.shownAt = time.Now()
		fmt.Fprintf(p.out, "%s\x1b[K\r", text)
	case !p.onTerminal && percent/10 > p.tenths:
		p.tenths = percent / 10
		fmt.Fprintln(p.out, text)
	}
}

func (p *progressLine) end() {
	if !p.shownAt.IsZero() {
		fmt.Fprint(p.out, "\x1b[K")
	}
}

package main

import (
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/yoredb/yore/internal/types/storage"
)

func megabytes(n int64) float64 { return float64(n) / 1e6 }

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
	text := fmt.Sprintf("%s: %d%%, %.1f of %.1f MB", p.verb, percent, megabytes(now.Done), megabytes(now.Total))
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

package transfer

import (
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/yoredb/yore/cmd/yore/internal/cli"
)

const progressInterval = 200 * time.Millisecond

// A Report counts what became of a data set, and tells the user as it goes.
type Report struct {
	keys, libraries         int // transferred
	keptKeys, keptLibraries int // that the target had already
	expired, skipped        int

	out      io.Writer
	terminal bool
	shown    time.Time // when progress last was
	width    int       // of the progress on the screen
}

// NewReport returns a report that writes to out, with progress if that is a terminal.
func NewReport(out io.Writer) *Report { return &Report{out: out, terminal: isTerminal(out)} }

func isTerminal(w io.Writer) bool {
	f, ok := w.(*os.File)
	if !ok {
		return false
	}
	info, err := f.Stat()
	null, _ := os.Stat(os.DevNull)
	return err == nil && info.Mode()&os.ModeCharDevice != 0 && !os.SameFile(info, null)
}

// Note tells the user something that is not a failure.
func (r *Report) Note(format string, args ...any) { r.print("note: " + fmt.Sprintf(format, args...)) }

// Skip names something that is left out. The transfer goes on, and fails at its end.
func (r *Report) Skip(reason error) {
	r.skipped++
	r.print("skipped: " + reason.Error())
}

func (r *Report) print(line string) {
	r.show("")
	fmt.Fprintln(r.out, cli.Printable(line))
}

func (r *Report) progress(verb string, keys int) {
	if r.terminal && time.Since(r.shown) >= progressInterval {
		r.shown = time.Now()
		r.show(verb + " " + count(keys, "key", "keys"))
	}
}

// show replaces the line of progress.
func (r *Report) show(text string) {
	if r.width > 0 || text != "" {
		fmt.Fprintf(r.out, "%-*s\r", r.width, text)
		r.width = len(text)
	}
}

func (r *Report) summarize(verb string) {
	r.print(verb + " " + contents(r.keys, r.libraries))
	if r.expired > 0 {
		r.print("left out " + count(r.expired, "key", "keys") + " that had expired")
	}
	if r.keptKeys+r.keptLibraries > 0 {
		r.print("kept " + contents(r.keptKeys, r.keptLibraries) + " that the server already had; --replace overwrites")
	}
}

// incomplete returns an error if anything has been skipped.
func (r *Report) incomplete() error {
	if r.skipped == 0 {
		return nil
	}
	return fmt.Errorf("%s skipped, as listed above", count(r.skipped, "item was", "items were"))
}

func contents(keys, libraries int) string {
	parts := []string{count(keys, "key", "keys")}
	if libraries > 0 {
		parts = append(parts, count(libraries, "function library", "function libraries"))
	}
	return strings.Join(parts, " and ")
}

func count(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return fmt.Sprintf("%d %s", n, many)
}

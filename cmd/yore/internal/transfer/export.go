package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/codec/snapshot"
	"github.com/yoredb/yore/internal/types/kv"
)

// The formats of an export.
const (
	JSONLines = "jsonl"
	RDB       = "rdb"
)

// An Export says what to write, and where.
type Export struct {
	Source Source
	Time   time.Time // that the data is of, for the header of JSON Lines
	Format string
	Path   string    // the file, or "" for Stdout
	Stdout io.Writer // used only without a Path
}

// Run writes the export. If that fails or anything is skipped, a file stays as it
// was, and a stream lacks its end, so that no reader takes it for whole.
func (x Export) Run(ctx context.Context, report *Report) error {
	write := func(out io.Writer) error { return x.write(ctx, out, report) }
	var err error
	switch {
	case x.Format != JSONLines && x.Format != RDB:
		return fmt.Errorf("the format must be %s or %s", JSONLines, RDB)
	case x.Path != "":
		err = replaceFile(x.Path, write)
	case !isTerminal(x.Stdout):
		err = write(struct{ io.Writer }{x.Stdout}) // no WriteAt: it may be a file that had something before
	case x.Format == RDB:
		return errors.New("an RDB file is not text: name a file, or redirect the output")
	default:
		report.terminal = false // progress would be mixed into the lines
		err = write(x.Stdout)
	}
	if report.show(""); err == nil {
		report.summarize("exported")
	}
	return err
}

func (x Export) write(ctx context.Context, out io.Writer, report *Report) error {
	var w writer = rdb.NewWriter(out)
	if x.Format == JSONLines {
		w = linesWriter{snapshot.NewWriter(out, snapshot.Header{Time: x.Time.UnixNano()})}
	}
	if err := x.Source(ctx, countingSink{w, report}, report); err != nil {
		return err
	}
	if err := report.incomplete(); err != nil {
		return fmt.Errorf("the export was abandoned: %w", err)
	}
	return w.Finish()
}

type writer interface {
	Sink
	Finish() error
}

type linesWriter struct{ *snapshot.Writer }

func (w linesWriter) Library(source string) error {
	return w.Writer.Library(libraryName(source), source)
}

// libraryName returns the name in a first line such as "#!lua name=mylib".
func libraryName(source string) string {
	first, _, _ := strings.Cut(source, "\n")
	for word := range strings.FieldsSeq(first) {
		if option, name, _ := strings.Cut(word, "="); strings.EqualFold(option, "name") {
			return strings.Trim(name, `"'`)
		}
	}
	return ""
}

// A countingSink is a Sink that counts what it passes on.
type countingSink struct {
	next   Sink
	report *Report
}

func (t countingSink) Entry(e *kv.Entry) error {
	t.report.keys++
	t.report.progress("exported", t.report.keys)
	return t.next.Entry(e)
}

func (t countingSink) Library(source string) error {
	t.report.libraries++
	return t.next.Library(source)
}

// replaceFile gives path what write writes, or leaves it as it was. The file is
// private to its owner. A pipe or a device is written to, not replaced.
func replaceFile(path string, write func(io.Writer) error) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		f, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(f), f.Close())
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*.tmp")
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		return fmt.Errorf("cannot create %s: %w", path, cause.Err)
	} else if err != nil {
		return err
	}
	if err = write(f); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		return errors.Join(err, os.Remove(f.Name()))
	}
	// Not every system can sync a folder, and the file is whole either way.
	if dir, err := os.Open(filepath.Dir(path)); err == nil {
		_, _ = dir.Sync(), dir.Close()
	}
	return nil
}

package transfer

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/codec/aof"
	"github.com/yoredb/yore/internal/codec/rdb"
	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/adopt"
)

// errHasCommands reports an append-only file, which only replay can read. A preamble shows that at its end.
var errHasCommands = errors.New("more follows the end of the RDB data; if this is an append-only file, give its name rather than a pipe")

// readRDB reads an RDB file with nothing after it.
func readRDB(in *bufio.Reader, sink Sink, report *Report) error {
	length, err := rdb.ReadWhole(in, time.Now(), rdbVisitor{sink, report})
	if errors.Is(err, rdb.ErrMoreFollows) {
		return fmt.Errorf("at offset %d, %w", length, errHasCommands)
	}
	return err
}

// startsWithCommand reports whether a file is an append-only file without a preamble.
func startsWithCommand(head []byte) bool {
	return bytes.HasPrefix(head, []byte("*")) || bytes.HasPrefix(head, []byte("#TS:"))
}

// replay passes nothing on before it has read all of the files.
func replay(ctx context.Context, files aof.Source, sink Sink, report *Report) error {
	values := settings.Defaults()
	values.Databases = kv.MaxDatabases
	err := adopt.Replay(ctx, values, files, rdbVisitor{sink, report})
	if errors.Is(err, aof.ErrCutShort) {
		report.Note("%v; it was left out, as Redis would leave it out", err)
		return nil
	}
	return err
}

// replayManifest reads the append-only files that a manifest lists. path names the manifest or its folder.
func replayManifest(ctx context.Context, path string, sink Sink, report *Report) error {
	if entries, err := os.ReadDir(path); err == nil {
		var manifests []string
		for _, entry := range entries {
			if name := entry.Name(); strings.HasSuffix(name, aof.ManifestSuffix) && !strings.HasPrefix(name, "temp-") {
				manifests = append(manifests, name)
			}
		}
		if len(manifests) != 1 {
			return fmt.Errorf("%s is a folder with %s: name a file, or Redis's appendonlydir", path, count(len(manifests), "manifest", "manifests"))
		}
		path = filepath.Join(path, manifests[0])
	}
	paths, err := aof.ReadManifest(path)
	if err != nil {
		return err
	}
	return replay(ctx, aof.Files(paths, time.Now()), sink, report)
}

type rdbVisitor struct {
	Sink
	report *Report
}

func (rdbVisitor) Aux(_, _ string) error { return nil }

func (v rdbVisitor) Skip(reason error) error {
	v.report.Skip(reason)
	return nil
}

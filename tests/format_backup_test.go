package tests

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
	"github.com/yoredb/yore/internal/sys/objstore"
)

// The fixture "backup" is a bucket with two runs. "shipped" is the folder that wrote the second, and
// "abandoned" has the answers at the end of the first, which a restore left behind.

func TestReleasedBackupRestores(t *testing.T) {
	fixtures := fixturesOf(format.V2)
	url := copyOfBackup(t, fixtures)
	newWorkDir(t).run(0, "backup", "verify", url)
	mentions(t, newWorkDir(t).run(0, "backup", "status", url), "restorable", "abandoned")

	abandonedAt := strings.TrimSpace(readFile(t, filepath.Join(fixtures, "abandoned.time")))
	for name, flags := range map[string][]string{"shipped": nil, "abandoned": {"--at", abandonedAt}} {
		work := newWorkDir(t)
		work.run(0, append([]string{"restore", url, "--since", "0"}, flags...)...)
		work.run(0, "check")
		answersAsRecorded(work.serve(keepAll...).dial(), fixtures, name)
	}
}

func TestReleasedBackupHasEachKindOfObject(t *testing.T) {
	bucket := filepath.Join(fixturesOf(format.V2), "backup")
	root := readFile(t, filepath.Join(bucket, "manifest"))
	mentions(t, root, `"first"`, `"branched"`)
	pieces, err := filepath.Glob(filepath.Join(bucket, "tail", "*", "*"))
	check(t, err)
	if !listsFile(bucket, ".seg.zst") || !slices.ContainsFunc(pieces, func(path string) bool { return strings.Contains(readFile(t, path), "tailend") }) {
		t.Error("it lacks a compressed segment, or its last write is not in the tail")
	}
}

func TestReleasedBackupGoesOn(t *testing.T) {
	fixtures := fixturesOf(format.V2)
	url := copyOfBackup(t, fixtures)
	srv := workOn(t, fixtures, "shipped").serve(shipTo(url)...)
	c := srv.dial()
	awaitInfo(c, "backup_state", "ok")
	answersAsRecorded(c, fixtures, "shipped")
	c.expect("SET later 1", "OK")
	awaitShipping(c)
	srv.stop()

	work := newWorkDir(t)
	work.run(0, "backup", "verify", url)
	work.run(0, "restore", url)
	work.serve().dial().expect("MGET later tail", `["1", "end"]`)
}

// writeShipped leaves a backup with compressed files, an erased key, a second run that branches off the first, and a tail.
func writeShipped(f *fixture) {
	dir, bucket := filepath.Dir(f.path), f.t.TempDir()
	url := objstore.URL{Path: bucket}.String()
	f.use(newWorkDir(f.t).serve(shipTo(url)...))
	f.write("SET secret hunter2")
	f.createAll()
	awaitShipping(f.conn)
	f.write("SAVE", "FORGET secret")
	f.await("history_forget_pending", "0")
	f.await("backup_forget_pending", "0")
	f.awaitCompression()
	eventually(f.t, "the backup has a compressed segment", func() bool { return listsFile(bucket, ".seg.zst") })
	f.changeAll()
	branch := f.conn.do("NOW").Text
	f.write("SET text abandoned")
	writeFile(f.t, filepath.Join(dir, "abandoned.time"), f.conn.do("NOW").Text+"\n")
	f.record(filepath.Join(dir, "abandoned"), append(sampleValues, "HISTORY text")...)
	awaitShipping(f.conn)
	f.srv.stop()

	f.run(0, "restore", url, "--since", "0", "--at", branch)
	f.use(f.serve(shipTo(url)...))
	awaitShipping(f.conn)
	f.write("SET tail end")
	f.record(f.path, slices.Concat(sampleValues, sampleMetadata(), f.samplePast(), []string{"HISTORY secret", "HISTORY tail"})...)
	awaitShipping(f.conn)
	f.srv.Kill()
	f.keep()
	check(f.t, os.CopyFS(filepath.Join(dir, "backup"), os.DirFS(bucket)))
}

func shipTo(url string) []string {
	return append([]string{"--backup-url", url, "--backup-interval", "100ms", "--backup-retention", "0"}, keepAll...)
}

func awaitShipping(c conn) {
	awaitInfo(c, "backup_state", "ok")
	awaitInfo(c, "backup_pending_bytes", "0")
}

func copyOfBackup(t *testing.T, fixtures string) (url string) {
	bucket := t.TempDir()
	check(t, os.CopyFS(bucket, os.DirFS(filepath.Join(fixtures, "backup"))))
	return objstore.URL{Path: bucket}.String()
}

// listsFile reports whether a page of a backup's manifest has a file whose name ends so.
func listsFile(bucket, suffix string) bool {
	pages, _ := filepath.Glob(filepath.Join(bucket, "pages", "*"))
	return slices.ContainsFunc(pages, func(path string) bool {
		page, _ := os.ReadFile(path) // a running server may have replaced it
		return strings.Contains(string(page), suffix+`"`)
	})
}

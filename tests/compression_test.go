package tests

import (
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/yoredb/yore/internal/codec/format"
)

func TestReleasedFoldersAnswerTheSameOnceCompressed(t *testing.T) {
	fixtures := fixturesOf(format.V1)
	for _, name := range []string{"single", "node", "moved"} {
		t.Run(name, func(t *testing.T) {
			work := newWorkDir(t)
			data := filepath.Join(work.dir, "yore-data")
			check(t, os.CopyFS(data, os.DirFS(filepath.Join(fixtures, name))))
			check(t, os.RemoveAll(filepath.Join(data, "raft")))
			srv := work.serve(append([]string{"--storage-format", "1"}, keepAll...)...)
			c := srv.dial()
			answersAsRecorded(c, fixtures, name)

			// The cursors are those of the recorded replies, and one after each entry.
			cursors := regexp.MustCompile(`c1-[-0-9a-z]+`).FindAllString(readFile(t, filepath.Join(fixtures, name+".txt")), -1)
			for page := c.do("CHANGES 0 COUNT 1"); len(page.Elems[1].Elems) > 0; page = c.do("CHANGES " + page.Elems[0].Text + " COUNT 1") {
				cursors = append(cursors, page.Elems[0].Text)
			}
			pages := make(map[string]string)
			for _, cursor := range cursors {
				pages[cursor] = c.do("CHANGES " + cursor + " COUNT 2 WITHVALUES").Elems[1].String()
			}

			c.expect("CONFIG SET storage-format 2", "OK")
			c.expect("SAVE", "OK") // so that all the released files are older than the newest snapshot
			eventually(t, "the old files are compressed", func() bool { return len(work.files("*.seg")) == 1 && len(work.files("*.jsonl")) == 1 })
			srv.Kill()
			work.run(0, "check")

			c = work.serve(keepAll...).dial()
			answersAsRecorded(c, fixtures, name)
			for cursor, want := range pages {
				if got := c.do("CHANGES " + cursor + " COUNT 2 WITHVALUES").Elems[1].String(); got != want {
					t.Errorf("after %s:\n got %s\nwant %s", cursor, got, want)
				}
			}
			if len(pages) < 5 || c.info("history_compression_saved_bytes") == "0" {
				t.Errorf("%d cursors were tried, and INFO says:\n%s", len(pages), c.do("INFO history").Text)
			}
		})
	}
}

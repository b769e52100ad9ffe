package historycmd

import (
	"testing"

	"github.com/yoredb/yore/internal/types/history"
)

func FuzzDiffCursor(f *testing.F) {
	f.Add(formatDiffCursor(history.DiffCursor{From: 1, To: 2, End: 3, Key: "k"}), int64(-1))
	f.Fuzz(func(t *testing.T, text string, at int64) {
		if cursor, err := parseDiffCursor(text); err == nil && formatDiffCursor(cursor) != text {
			t.Errorf("%q was read as %+v", text, cursor)
		}
		want := history.DiffCursor{From: at, To: at + 1, End: at + 2, Key: text}
		if got, err := parseDiffCursor(formatDiffCursor(want)); err != nil || got != want {
			t.Errorf("%+v came back as %+v: %v", want, got, err)
		}
	})
}

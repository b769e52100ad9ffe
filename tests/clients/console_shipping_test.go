//go:build external

package clients

import (
	"os"
	"path/filepath"
	"testing"
)

func TestConsoleShowsAnOutageOfTheBackup(t *testing.T) {
	if *useRedis {
		t.Skip("Redis has no console")
	}
	t.Parallel()
	inTheWay := filepath.Join(t.TempDir(), "backup")
	check(t, os.WriteFile(inTheWay, nil, 0o600))
	b := newTab(t, startBrowser(t), "--backup-url", "file://"+inTheWay)
	b.do("SET", "k", "v")
	b.visit("")
	b.see("#alarm", "The backup is failing", "not a directory")

	check(t, os.Remove(inTheWay))
	b.see("#backup", "Backup up to date")
	mentions(t, b.eval(`() => document.querySelector('#backup').title`), inTheWay, "not a directory")
}

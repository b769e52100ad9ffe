//go:build tools

package clients

import (
	"testing"

	"github.com/yoredb/yore/internal/testutil/s3test"
)

func TestConsoleShowsAnOutageOfTheBackup(t *testing.T) {
	if *useRedis {
		t.Skip("Redis has no console")
	}
	t.Parallel()
	store := s3test.Start(t)
	b := newTab(t, startBrowser(t), "--backup-url", store.URL("p"), "--backup-endpoint", store.Endpoint)
	b.visit("")
	b.see("#backup", "Backup up to date")

	store.SetFaults(s3test.Every(s3test.Denied))
	b.do("SET", "k", "v")
	b.see("#alarm", "The backup is failing", "behind", "AccessDenied")

	store.SetFaults(nil)
	b.see("#backup", "Backup up to date")
	mentions(t, b.eval(`() => document.querySelector('#backup').title`), store.URL("p"), "AccessDenied")
}

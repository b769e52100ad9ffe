package server

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/sys/objstore"
	"github.com/yoredb/yore/internal/testutil/s3test"
)

func folderURL(path ...string) string { return objstore.URL{Path: filepath.Join(path...)}.String() }

func TestBadBackupSettingsStopTheStart(t *testing.T) {
	s3test.Setenv(t)
	root := t.TempDir()
	dir, apart := filepath.Join(root, "a", "data"), folderURL(root, "a", "data-backup")
	cases := []struct{ url, name, value, words string }{
		{url: folderURL(dir), words: "inside the data folder"},
		{url: folderURL(dir, "new", "backup"), words: "inside the data folder"},
		{url: folderURL(root, "a"), words: "a folder of its own"},
		{url: "s3://id:hunter2@bucket", words: "must not hold credentials"},
		{url: "id:hunter2@bucket", words: "write s3://bucket/prefix"},
		{apart, "backup-endpoint", "id:hunter2@host", "must not hold credentials"},
		{apart, "backup-region", "eu/west", "such as eu-west-1"},
		{apart, "backup-interval", "0", "between 10ms and 1h"},
		{apart, "appendonly", "no", "set appendonly yes"},
	}
	if link := filepath.Join(root, "link"); os.MkdirAll(dir, 0o700) == nil && os.Symlink(dir, link) == nil { // Windows may allow no link
		cases = append(cases, cases[0])
		cases[0].url = folderURL(link, "backup")
	}
	for _, c := range cases {
		given := map[string]string{"dir": dir, "backup-url": c.url}
		if c.name != "" {
			given[c.name] = c.value
		}
		s, err := Start(Options{Settings: given, Listener: listenLocally(t)})
		if err == nil {
			t.Errorf("%+v started, and stopped with %v", c, s.Shutdown())
		} else if !strings.Contains(err.Error(), c.words) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%+v gave %v", c, err)
		}
	}
}

func TestConfigSetCannotRedirectOrShortenTheBackup(t *testing.T) {
	url := folderURL(t.TempDir())
	c := startRig(t, map[string]string{"backup-url": url}).dial()
	for name, value := range map[string]string{
		"backup-url": folderURL(t.TempDir()), "backup-endpoint": "http://127.0.0.1:1", "backup-region": "eu-west-1", "backup-retention": "1s",
	} {
		if got := do(t, c, "CONFIG", "SET", name, value).String(); !strings.Contains(got, "immutable") {
			t.Errorf("setting %s answered %s", name, got)
		}
	}
	expect(t, c, "OK", "CONFIG", "SET", "backup-interval", "5s")
	if got := do(t, c, "INFO", "backup").Text; !strings.Contains(got, "backup_url:"+url+"\r\n") {
		t.Errorf("INFO says %s", got)
	}
}

func TestInfoAndMetricsFollowAnOutageOfTheBackup(t *testing.T) {
	s3test.Setenv(t)
	store := s3test.Start(t)
	w := startWatched(t, map[string]string{"backup-url": store.URL("p"), "backup-endpoint": store.Endpoint})
	c := w.dial()
	// step writes, lets time pass and the backup work, and checks INFO. It returns the metrics.
	step := func(lines ...string) map[string]float64 {
		t.Helper()
		expect(t, c, "OK", "SET", "k", "v")
		for range 2 {
			w.fake.Clock.Advance(time.Minute)
			w.db.Maintain()
		}
		info := do(t, c, "INFO", "backup").Text
		for _, line := range lines {
			if !regexp.MustCompile("(?m)^backup_" + line + "\r$").MatchString(info) {
				t.Fatalf("no backup_%s in\n%s", line, info)
			}
		}
		return w.scrape()
	}

	got := step("state:ok", "lag_seconds:0.000", "error:", "last_error:", "shipped_up_to:2030-.*", "horizon:2030-.*", "bytes:[1-9].*")
	if puts := store.Requests()[objstore.PutRequest]; got[`yore_backup_state{state="ok"}`] != 1 || got[`yore_backup_requests_total{kind="put"}`] != float64(puts) {
		t.Errorf("after %d puts the metrics are %v", puts, got)
	}
	store.SetFaults(s3test.Every(s3test.Denied))
	got = step("state:failing", "error:.*AccessDenied.*", "pending_bytes:[1-9].*", "failed_requests:[1-9].*")
	if got[`yore_backup_state{state="failing"}`] != 1 || got[`yore_backup_state{state="ok"}`] != 0 || got["yore_backup_lag_seconds"] < 60 {
		t.Errorf("in the outage the metrics are %v", got)
	}
	store.SetFaults(nil)
	step("state:ok", "lag_seconds:0.000", "error:", "last_error:.*AccessDenied.*", "last_error_time:2030-.*")

	if all := do(t, c, "INFO", "everything").Text + do(t, c, "CONFIG", "GET", "*").String() + w.logged.String(); strings.Contains(all, s3test.Getenv("AWS_SECRET_ACCESS_KEY")) {
		t.Error("the secret key was shown")
	}
}

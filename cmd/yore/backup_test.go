package main

import (
	"strings"
	"testing"

	"github.com/yoredb/yore/internal/types/storage"
)

func TestBackupStatusShowsGapsAndWhatIsMissing(t *testing.T) {
	contents := storage.BackupContents{Bytes: 2e6, Files: 3, Shards: []storage.BackedUpShard{
		{Bytes: 2e6, Spans: []storage.BackupSpan{{From: 1, To: 2, Run: "b"}, {From: 4, To: 5, Run: "b"}}, Abandoned: []storage.BackupSpan{{From: 2, To: 3, Run: "a"}}},
		{Cluster: "c\x1b", Shard: 1, Live: true, Waiting: true},
	}}
	const want = `backup:     file:///b
size:       2.0 MB
files:      3

the single server (no longer backs up here): 2.0 MB
  restorable  @1Z to @2Z  run b
  gap         @2Z to @4Z
  restorable  @4Z to @5Z  run b
  abandoned   @2Z to @3Z  run a

shard 1 of cluster c\x1b: 0 bytes
  the newest log cannot be restored until its snapshot has been uploaded
`
	var out strings.Builder
	err := writeBackupTable(&out, "file:///b", contents)
	if got := strings.ReplaceAll(out.String(), "1970-01-01T00:00:00.00000000", "@"); err != nil || got != want {
		t.Errorf("%v:\n%s", err, got)
	}
	if judgeBackup(contents) == nil {
		t.Error("a live shard with nothing to restore passes")
	}
	if contents.Shards = contents.Shards[:1]; judgeBackup(contents) != nil {
		t.Error("a restorable backup fails")
	}
}

func TestSmallSizesAreNotRoundedToZero(t *testing.T) {
	for n, want := range map[int64]string{999: "999 bytes", 4200: "4.2 KB", 412_600_000: "412.6 MB"} {
		if got := formatSize(n); got != want {
			t.Errorf("%d is %q; want %q", n, got, want)
		}
	}
}

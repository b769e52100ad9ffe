package server

import (
	"testing"

	"github.com/yoredb/yore/persistence"
)

func TestAMarkedFolderAdoptsKeysAboveEarlierVersions(t *testing.T) {
	r := redisRig(t, map[string]string{"appendonly.aof": commands("SET k v")}, nil)
	if err := persistence.MarkRestored(*r.fake.Machine(), r.settings["dir"]); err != nil {
		t.Fatal(err)
	}
	r.start()
	if got := do(t, r.dial(), "VERSION", "k"); got.Int < 1<<32 {
		t.Errorf("the key has version %v", got)
	}
}

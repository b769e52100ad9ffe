package settings

import (
	"strconv"
	"strings"
	"time"
)

// RedisRules is the value of persistence-rules under which appendonly and save mean what Redis's users mean
// by them. In Redis, appendonly is no unless given, and that alone does not ask to lose data.
//
//	appendonly yes                 the log and history
//	appendonly no, with snapshots  the log and history
//	appendonly no and save ""      nothing is saved
const RedisRules = "redis"

// SavesNothing reports whether the data reaches the disk only if a client asks for a snapshot.
func (v *Values) SavesNothing() bool {
	return v.PersistenceRules == RedisRules && !v.AppendOnly && v.SnapshotInterval == 0 && v.shortestSavePoint() == 0
}

// applyRedisRules decides whether there is a log. That is done once: CONFIG SET save cannot change it.
func (v *Values) applyRedisRules() {
	asked := v.given.appendOnly && v.AppendOnly || v.given.history && v.History
	v.AppendOnly = asked || v.ClusterEnabled || v.shortestSavePoint() > 0
	v.resolve()
}

// defaultSnapshotInterval returns the value of snapshot-interval if none is given.
func (v *Values) defaultSnapshotInterval() time.Duration {
	switch {
	case v.AppendOnly:
		return time.Hour
	case v.PersistenceRules == RedisRules:
		return v.shortestSavePoint()
	}
	return time.Minute
}

// shortestSavePoint returns the least time in the setting save, or 0 if that is empty.
func (v *Values) shortestSavePoint() (shortest time.Duration) {
	points, given := v.inert["save"]
	if !given {
		points = defaultSavePoints
	}
	words := strings.Fields(points)
	for i := 0; i < len(words); i += 2 {
		seconds, _ := strconv.ParseInt(words[i], 10, 32) // too large a number gives the largest
		if d := time.Duration(seconds) * time.Second; shortest == 0 || d < shortest {
			shortest = d
		}
	}
	return shortest
}

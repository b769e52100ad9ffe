package settings

import (
	"math"
	"time"
)

// Serving says how a server treats the replicas that follow it.
type Serving struct {
	BacklogSize int64
	PingPeriod  time.Duration
	MinReplicas int64
	MaxLag      time.Duration

	FieldDeadlines bool
}

// NeedsReplicas reports whether writes are refused while too few replicas are in touch. As in
// Redis, either setting turns that off with 0.
func (s *Serving) NeedsReplicas() bool { return s.MinReplicas > 0 && s.MaxLag > 0 }

// backlogSize raises a small size to Redis's least.
func backlogSize() codec {
	parse := func(text string) (int64, *fault) {
		text, f := bytesFrom(1).clamped(16<<10, math.MaxInt64).check(text)
		if f != nil {
			return 0, f
		}
		return parseSize(text)
	}
	return newCodec("size", func(v *Values) *int64 { return &v.Serving.BacklogSize }, parse, formatInteger[int64])
}

func minReplicas() codec {
	c := integer(0, math.MaxInt32, func(v *Values) *int64 { return &v.Serving.MinReplicas })
	set := c.set
	c.set = func(v *Values, text string) *fault {
		if n, f := parseInteger(text, 1, math.MaxInt32); f == nil && n > 0 && v.ClusterEnabled {
			return majorityOnly()
		}
		return set(v, text)
	}
	return c
}

func majorityOnly() *fault {
	return &fault{reason: "only '0' is supported: a write in a cluster always waits for a majority"}
}

package server

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/yoredb/yore/internal/testutil/wiretest"
)

func TestStalledSubscriberIsDropped(t *testing.T) {
	for name, limit := range map[string]string{"hard": "pubsub 1mb 0 0", "soft": "pubsub 0 1mb 5"} {
		t.Run(name, func(t *testing.T) {
			r := startRig(t, map[string]string{"client-output-buffer-limit": limit})
			publisher, stalled, reader := r.dial(), r.dial(), r.dial()
			do(t, stalled, "SUBSCRIBE", "c")
			do(t, reader, "SUBSCRIBE", "c")
			payload := strings.Repeat("x", 128<<10)
			for range 1000 {
				if do(t, publisher, "PUBLISH", "c", payload).Int == 1 {
					return
				}
				if got, err := reader.Receive(); err != nil || got.Elems[2].Text != payload {
					t.Fatalf("the other subscriber missed a message: %v", err)
				}
				r.fake.Clock.Advance(time.Second)
				r.housekeep()
			}
			t.Error("a subscriber that reads nothing is still connected")
		})
	}
}

// A cache that obeys its invalidations ends with the last value, however reads and writes interleave.
func TestCacheNeverStaysStale(t *testing.T) {
	const writes = 500
	r := startRig(t, nil)
	reader, writer := r.dial(), r.dial()
	do(t, reader, "HELLO", "3")
	do(t, reader, "CLIENT", "TRACKING", "on")
	done := make(chan struct{})
	defer func() { <-done }()
	go func() {
		defer close(done)
		for range writes {
			if _, err := writer.Do("INCR", "n"); err != nil {
				t.Error(err)
				return
			}
		}
	}()
	for {
		cached := do(t, reader, "GET", "n")
		if cached.Kind == wiretest.Push {
			t.Fatal("an invalidation overtook the reply")
		}
		if cached.Text == strconv.Itoa(writes) {
			return
		}
		if got, err := reader.Receive(); err != nil || got.Kind != wiretest.Push {
			t.Fatalf("%s was never invalidated: %s, %v", cached, got, err)
		}
	}
}

func TestBackgroundExpiryIsAnnounced(t *testing.T) {
	r := startRig(t, map[string]string{"notify-keyspace-events": "Ex"})
	listener := r.dial()
	do(t, listener, "SUBSCRIBE", "__keyevent@0__:expired")
	do(t, r.dial(), "SET", "k", "v", "PX", "100")
	r.fake.Clock.Advance(time.Second)
	r.db.Maintain()
	eventually(t, "a delivery is due", func() bool { return len(r.engine.DeliveryDue()) > 0 })
	r.engine.Deliver()
	if got, err := listener.Receive(); err != nil || got.Elems[2].Text != "k" {
		t.Fatalf("got %s, %v", got, err)
	}
}

package upstream

import (
	"context"
	"strconv"
	"sync"
	"time"
)

// An offset that has moved is acknowledged soon, since FAILOVER holds the primary's writes until then.
// One that has not is repeated, to keep the connection alive.
const (
	ackInterval  = 50 * time.Millisecond
	ackKeepAlive = time.Second
)

// An acknowledger tells the primary how much of the stream the log has, and how much of that is synced.
//
// During a full copy it acknowledges offset 0. That claims nothing, and makes a diskless primary send
// its stream when the transfer ends, rather than hold it until the copy has been applied.
type acknowledger struct {
	send     func(words ...string) error
	isSynced func(commit int64) bool
	asked    chan struct{}

	mu     sync.Mutex
	logged progress
}

// A progress is an offset, and the time of the latest commit before it.
type progress struct{ offset, commit int64 }

func newAcknowledger(send func(...string) error, isSynced func(int64) bool) *acknowledger {
	return &acknowledger{send: send, isSynced: isSynced, asked: make(chan struct{}, 1)}
}

// advance notes what the log has.
func (a *acknowledger) advance(p progress) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.logged = p
}

// sendNow asks for an acknowledgement, and does not wait for it.
func (a *acknowledger) sendNow() {
	select {
	case a.asked <- struct{}{}:
	default:
	}
}

// run returns when ctx ends or the connection fails, which its reader notices too.
func (a *acknowledger) run(ctx context.Context) {
	ticker := time.NewTicker(ackInterval)
	defer ticker.Stop()
	var (
		syncing progress // an earlier point, since under load the latest is never the synced one
		synced  int64
		sent    [2]int64
		sentAt  time.Time
	)
	for {
		select {
		case <-ticker.C:
		case <-a.asked:
			sentAt = time.Time{}
		case <-ctx.Done():
			return
		}
		a.mu.Lock()
		logged := a.logged
		a.mu.Unlock()
		if syncing.offset == synced {
			syncing = logged
		}
		if a.isSynced(logged.commit) {
			synced, syncing = logged.offset, logged
		} else if a.isSynced(syncing.commit) {
			synced, syncing = syncing.offset, logged
		}
		if now := [2]int64{logged.offset, synced}; now != sent || time.Since(sentAt) >= ackKeepAlive {
			if a.send("REPLCONF", "ACK", strconv.FormatInt(logged.offset, 10), "FACK", strconv.FormatInt(synced, 10)) != nil {
				return
			}
			sent, sentAt = now, time.Now()
		}
	}
}

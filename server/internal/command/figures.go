package command

import (
	"time"

	"github.com/yoredb/yore/internal/settings"
	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/internal/types/storage"
	"github.com/yoredb/yore/server/internal/pubsub"
)

// Figures are what INFO reports, for a program to read. Their counters run from the
// engine's start, whatever CONFIG RESETSTAT has done, and so never fall.
type Figures struct {
	Started, Now int64 // by the store's clock
	Settings     *settings.Values
	Data         kv.Stats
	Disk         storage.Stats

	Commands  []Use            // of those that have been sent
	Errors    map[string]int64 // replies, by their first word
	Conflicts int64

	Clients, Blocked   int64
	Accepted, Rejected int64 // connections
	BytesIn, BytesOut  int64
	Channels           int64
}

// A Use is the figures of one command.
type Use struct {
	Name                    string // such as "config|get"
	Calls, Failed, Rejected int64
	// Not every call is timed; see timeEvery.
	Timed    int64
	Duration time.Duration           // of the timed calls
	Within   map[time.Duration]int64 // how many of them took at most so long
}

// Figures must not be called inside a transaction. It waits for any that is running.
func (e *Engine) Figures() Figures {
	f := Figures{Started: e.started, Settings: e.Settings(), Data: e.store.Stats(), Disk: e.db.Stats(), Now: e.store.Tick()}
	e.mu.Lock()
	t := e.sum(&f.Data)
	e.mu.Unlock()
	f.Errors, f.Conflicts = t.errors, t.errors[conflictCode]
	f.Accepted, f.Rejected = t.counters[connectionsReceived], t.counters[connectionsRejected]
	f.BytesIn, f.BytesOut = t.counters[bytesIn], t.counters[bytesOut]
	f.Channels = int64(e.broker.Len(pubsub.Channel))

	f.Blocked = e.interests.blocked.Load()
	for _, s := range e.openSessions() {
		f.Clients++
		f.Blocked += oneIf(s.held.Load())
	}
	for cmd, u := range t.commands {
		c := Use{
			Name: cmd.fullName, Calls: u.calls, Failed: u.failed, Rejected: u.rejected,
			Duration: time.Duration(u.nanos), Within: make(map[time.Duration]int64, buckets),
		}
		for i, n := range u.histogram {
			if c.Timed += n; i < buckets-1 { // the last has no bound
				c.Within[time.Microsecond<<i] = c.Timed
			}
		}
		f.Commands = append(f.Commands, c)
	}
	return f
}

// OutwaitScript is for one who is about to ask for Figures. As INFO does, it waits
// for a running script only until that is overdue, and then refuses with BUSY.
func (v *Visitor) OutwaitScript() error {
	// A transaction is always some command's, and this one stands for INFO's.
	c, info := &v.session.call, []byte("info")
	c.cmd, c.argv = c.engine.table.lookup(info), [][]byte{info}
	if err := c.outwaitScript(); err != nil {
		return Refusal(v.session.engine.errorText(err))
	}
	return nil
}

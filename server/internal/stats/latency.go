package stats

import (
	"maps"
	"slices"
	"sync"
)

// spikesKept is how many spikes are kept for each event.
const spikesKept = 160

// A Spike is the longest duration that reached the threshold in one second.
type Spike struct{ UnixTime, Millis int64 }

// A Series is the latest spikes of one event. It is never empty.
type Series struct {
	Spikes []Spike // oldest first; replaced, never edited
	Worst  int64   // since the last reset
}

// A SpikeLog holds a series for each event. No other lock is taken under its own.
type SpikeLog struct {
	mu     sync.Mutex
	events map[string]Series
}

// Add records a spike. Of several in one second, the longest is kept.
func (l *SpikeLog) Add(event string, sp Spike) {
	l.mu.Lock()
	defer l.mu.Unlock()
	old := l.events[event]
	kept := old.Spikes
	if n := len(kept); n > 0 && kept[n-1].UnixTime >= sp.UnixTime {
		kept, sp = kept[:n-1], Spike{kept[n-1].UnixTime, max(kept[n-1].Millis, sp.Millis)}
	} else if n == spikesKept {
		kept = kept[1:]
	}
	if l.events == nil {
		l.events = make(map[string]Series)
	}
	l.events[event] = Series{append(slices.Clip(kept), sp), max(old.Worst, sp.Millis)}
}

// All returns a copy of every event's series.
func (l *SpikeLog) All() map[string]Series {
	l.mu.Lock()
	defer l.mu.Unlock()
	return maps.Clone(l.events)
}

// Summary returns the shortest, mean and longest of the spikes, in milliseconds.
func (s Series) Summary() (low, mean, high int64) {
	low = s.Worst
	for _, sp := range s.Spikes {
		low, mean, high = min(low, sp.Millis), mean+sp.Millis, max(high, sp.Millis)
	}
	return low, mean / int64(len(s.Spikes)), high
}

// Reset drops the spikes of some events, or of all if none is named, and counts those events.
func (l *SpikeLog) Reset(events [][]byte) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.events)
	if len(events) == 0 {
		clear(l.events)
	}
	for _, event := range events {
		delete(l.events, string(event))
	}
	return before - len(l.events)
}

package keyspace

import "sync"

// orderTries is how often an orderLock is tried before its caller waits: for about as long as a few commits hold it.
const orderTries = 400

// An orderLock is a mutex that every commit holds, briefly. One that finds a sync.Mutex taken looks
// again only after a pause that is longer than most commits.
type orderLock struct{ sync.Mutex }

func (l *orderLock) Lock() {
	for range orderTries {
		if l.TryLock() {
			return
		}
	}
	l.Mutex.Lock()
}

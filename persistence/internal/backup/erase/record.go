package erase

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/yoredb/yore/persistence/internal/backup/manifest"
	"github.com/yoredb/yore/persistence/internal/forget"
)

// errNotOurs refuses an edit by a server whose log the backup does not follow.
var errNotOurs = errors.New("another server ships to the backup now")

// A Role is what a server is to its backup.
type Role struct {
	Shard manifest.Shard
	// Run is the run that the server ships to, or "" if it ships nothing.
	Run string
}

// leads reports whether the server ships to the backup.
func (r Role) leads(m *manifest.Manifest) bool {
	head := m.Head(r.Shard)
	return m.IsLive(r.Shard) && head.ID == r.Run && !head.Closed
}

// mayRecord reports whether the backup follows the server's log. Every member of a shard has the same one.
func (r Role) mayRecord(m *manifest.Manifest) bool {
	return r.leads(m) || r.Shard.Cluster != "" && m.IsLive(r.Shard)
}

// edit is Bucket.Edit for as long as the server leads.
func (r Role) edit(ctx context.Context, b *manifest.Bucket, change func(*manifest.Manifest) error) error {
	_, err := b.Edit(ctx, func(m *manifest.Manifest) error {
		if !r.leads(m) {
			return errNotOurs
		}
		return change(m)
	})
	return err
}

func keyOf(f manifest.Forget) forget.Key { return forget.Key{DB: f.DB, Name: string(f.Key)} }

func keysOf(records []manifest.Forget) forget.Keys {
	keys := make(forget.Keys, len(records))
	for _, f := range records {
		keys[keyOf(f)] = max(keys[keyOf(f)], f.Time)
	}
	return keys
}

// A receipt says that a key has been recorded up to a time, and as what.
type receipt struct {
	time int64
	role Role
}

// Record makes sure that the manifest has had a record of every key that was forgotten in this folder
// so far. The shipper calls it between reading any of the folder's bytes and making them restorable.
// Unless a key is new, it makes no request.
//
// A server that begins a run records its keys again, because it may ship them again.
func (e *Eraser) Record(ctx context.Context, role Role) error {
	if e.Keys.Len() == 0 {
		return nil
	}
	keys := e.unrecorded(role)
	if len(keys) == 0 {
		return nil
	}
	if err := e.Sync(); err != nil {
		return err
	}
	_, err := e.Bucket.Edit(ctx, func(m *manifest.Manifest) error {
		if !role.mayRecord(m) {
			return errNotOurs
		}
		addRecords(m, keys, role)
		return nil
	})
	if err != nil {
		return err
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	for name, t := range keys {
		e.receipts[name] = receipt{t, role}
	}
	return nil
}

func (e *Eraser) unrecorded(role Role) forget.Keys {
	e.mu.Lock()
	defer e.mu.Unlock()
	keys := e.Backlog.Keys()
	maps.DeleteFunc(keys, func(name forget.Key, t int64) bool {
		r := e.receipts[name]
		return r.time >= t && (role.Run == "" || r.role == role)
	})
	return keys
}

func addRecords(m *manifest.Manifest, keys forget.Keys, role Role) {
	fresh := maps.Clone(keys)
	for i := range m.Forgets {
		f := &m.Forgets[i]
		t, has := keys[keyOf(*f)]
		delete(fresh, keyOf(*f))
		if t > f.Time {
			f.Time, f.Done = t, nil
		} else if has && role.Run != "" {
			f.Done = slices.DeleteFunc(f.Done, func(s manifest.Shard) bool { return s == role.Shard })
		}
	}
	for name, t := range fresh {
		m.Forgets = append(m.Forgets, manifest.Forget{DB: name.DB, Key: []byte(name.Name), Time: t})
	}
}

// release lets go of the keys that have left the backup. It reports whether there were any.
// hidden are the keys that were hidden before m was read, and unrecorded those of them that had no record yet.
func (e *Eraser) release(ctx context.Context, m *manifest.Manifest, role Role, hidden, unrecorded forget.Keys) (bool, error) {
	pending, unerased := keysOf(m.Forgets), e.Keys.Unerased()
	maps.DeleteFunc(hidden, func(name forget.Key, _ int64) bool { return max(pending[name], unerased[name], unrecorded[name]) != 0 })
	if len(hidden) == 0 || !e.DropCache() {
		return false, nil
	}
	if role.mayRecord(m) { // the copy of the root may be older, and still have the records
		if err := e.Bucket.WriteCopy(ctx); err != nil {
			return false, err
		}
	}
	if err := e.Backlog.Remove(hidden); err != nil {
		return false, err
	}
	e.Keys.Unhide(hidden)
	e.mu.Lock()
	defer e.mu.Unlock()
	maps.DeleteFunc(e.receipts, func(name forget.Key, r receipt) bool { return r.time <= hidden[name] })
	e.Dir.Logger.Info("forgotten keys have left the backup", "keys", len(hidden))
	return true, nil
}

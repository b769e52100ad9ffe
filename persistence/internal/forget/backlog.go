package forget

import (
	"maps"
	"sync"
	"sync/atomic"

	"github.com/yoredb/yore/persistence/internal/datadir"
)

// A Backlog holds the keys that were forgotten in this folder and that its backup may still have.
// The Eraser adds them before it erases their Forget effects, so neither erasure nor trimming has
// to wait for the backup. In a folder that has never had a backup it stays empty. It is safe for
// concurrent use.
type Backlog struct {
	dir      *datadir.Dir
	set      *Set
	backedUp atomic.Bool

	writing sync.Mutex           // held while keys and the file are replaced
	keys    atomic.Pointer[Keys] // as in the file; a map here never changes
}

// NewBacklog returns a Backlog that hides its keys in set. It reads no file.
func NewBacklog(dir *datadir.Dir, set *Set) *Backlog {
	b := &Backlog{dir: dir, set: set}
	b.keys.Store(&Keys{})
	return b
}

// Open reads the file. A folder that is opened with a backup gets the file at once, which tells a
// later process that has no URL to go on collecting keys.
func (b *Backlog) Open(hasBackup bool) error {
	list, backedUp, err := b.dir.ReadForgetBacklog()
	if err != nil {
		return err
	}
	if backedUp {
		err = b.dir.ClearScratch()
	}
	if hasBackup && len(list) == 0 && err == nil {
		err = b.dir.WriteForgetBacklog(nil)
	}
	b.backedUp.Store(backedUp || hasBackup)
	b.install(mapOf(list))
	if backedUp && !hasBackup {
		b.dir.Logger.Warn("the folder has a backup, but backup-url is not set: FORGET will reach the backup once it is", "waiting_keys", len(list))
	}
	return err
}

// BackedUp reports whether a backup may hold keys that the folder does not.
func (b *Backlog) BackedUp() bool { return b.backedUp.Load() }

// Keys returns the keys with their times, including those that the Eraser has not added yet.
func (b *Backlog) Keys() Keys {
	if !b.BackedUp() {
		return nil
	}
	keys := b.set.Unerased() // first, because a key leaves the Set only after it has been added here
	return keys.Add(*b.keys.Load())
}

// List is Keys, for a full copy of the folder.
func (b *Backlog) List() []datadir.ForgottenKey { return listOf(b.Keys()) }

// Receive prepares for a full copy to replace the folder's files. It keeps the sender's keys, and
// this folder's own.
func (b *Backlog) Receive(sent []datadir.ForgottenKey) error {
	if len(sent) > 0 {
		b.backedUp.Store(true)
	}
	return b.add(mapOf(sent).Add(b.set.Unerased()))
}

func (b *Backlog) add(added Keys) error {
	return b.edit(func(keys Keys) { keys.Add(added) })
}

// Remove takes out keys that the backup no longer has, unless they were forgotten again since. They
// stay hidden until [Set.Unhide].
func (b *Backlog) Remove(erased Keys) error {
	return b.edit(func(keys Keys) {
		maps.DeleteFunc(keys, func(name Key, t int64) bool { return t <= erased[name] })
	})
}

// Clear empties the Backlog of a node that leaves its shard.
func (b *Backlog) Clear() error {
	if err := b.edit(func(keys Keys) { clear(keys) }); err != nil {
		return err
	}
	b.set.Unhide(b.set.All())
	return nil
}

func (b *Backlog) edit(change func(Keys)) error {
	if !b.BackedUp() {
		return nil
	}
	b.writing.Lock()
	defer b.writing.Unlock()
	old := *b.keys.Load()
	keys := maps.Clone(old)
	if change(keys); maps.Equal(keys, old) {
		return nil
	}
	if err := b.dir.WriteForgetBacklog(listOf(keys)); err != nil {
		return err
	}
	b.install(keys)
	return nil
}

func (b *Backlog) install(keys Keys) {
	b.keys.Store(&keys)
	for name, t := range keys {
		b.set.Hide(name, t)
	}
}

func mapOf(list []datadir.ForgottenKey) Keys {
	keys := make(Keys, len(list))
	for _, k := range list {
		keys[Key{k.DB, string(k.Key)}] = k.Time
	}
	return keys
}

func listOf(keys Keys) (list []datadir.ForgottenKey) {
	for name, t := range keys {
		list = append(list, datadir.ForgottenKey{DB: name.DB, Key: []byte(name.Name), Time: t})
	}
	return list
}

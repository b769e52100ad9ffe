package engine

import (
	"fmt"
	"maps"
	"slices"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/server/internal/script"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	// copyBatch is about how many bytes of a full copy are one commit, counting copyOverhead for each key.
	copyBatch    = 16 << 10
	copyOverhead = 32
	// copyUnwritten is about how many bytes of a full copy may wait for the log.
	copyUnwritten = 512 << 10
)

// A Copy makes the store equal to a primary's full copy, as that arrives. Keys that are equal get no
// new version. Meanwhile clients see each key as it was or as the copy has it, and so they do after
// an interrupted copy. The store has no position from BeginCopy until Finish has succeeded.
//
// After an error, every method returns it again.
type Copy struct {
	applier   *Applier
	libraries []string
	err       error

	entries   []kv.Entry // the next commit
	buf       []byte     // holds their bytes
	size      int
	unwritten int
	keys      [][]byte // storage for prefetch
	elements  [][]byte // likewise; all nil
}

// BeginCopy does as Reset does, and starts a full copy. Until that ends, the Applier must not be
// given commands or positions, but it may mark keys as not followed. Earlier marks are dropped.
func (a *Applier) BeginCopy() *Copy {
	a.Reset()
	a.Advance(kv.Position{})
	c := &Copy{applier: a, buf: make([]byte, 0, 2*copyBatch)}
	c.commit(0, func(tx *keyspace.Tx) error {
		tx.BeginCopy()
		return nil
	})
	return c
}

// commit runs fn as a commit of the copy, unless the copy has failed.
func (c *Copy) commit(size int, fn func(*keyspace.Tx) error) {
	if c.err == nil {
		c.err = c.applier.transact(&kv.Request{Command: kv.FullCopy, Access: kv.Grow, All: true, Size: size}, fn)
	}
	if c.unwritten += size; c.err == nil && c.unwritten >= copyUnwritten {
		c.err, c.unwritten = c.applier.Wait(), 0
	}
}

// Put takes a key of the copy, and does not keep e.
func (c *Copy) Put(e *kv.Entry) error {
	if c.err == nil {
		c.err = c.applier.checkDatabase(e)
	}
	if c.err != nil {
		return c.err
	}
	size := len(e.Key) + len(e.Value) + copyOverhead
	c.entries, c.size = append(c.entries, *e), c.size+size
	if c.size >= copyBatch {
		c.flush()
		return c.err
	}
	kept := &c.entries[len(c.entries)-1]
	kept.Key, kept.Value = c.keep(e.Key), c.keep(e.Value)
	return nil
}

func (c *Copy) keep(b []byte) []byte {
	c.buf = append(c.buf, b...)
	return slices.Clip(c.buf[len(c.buf)-len(b):])
}

// flush commits the keys that have been gathered.
func (c *Copy) flush() {
	if len(c.entries) == 0 {
		return
	}
	c.prefetch()
	c.commit(c.size, func(tx *keyspace.Tx) error {
		for i := range c.entries {
			if err := tx.CopyKey(&c.entries[i]); err != nil {
				return errNotStored(&c.entries[i], err)
			}
		}
		return nil
	})
	clear(c.entries)
	c.entries, c.buf, c.size = c.entries[:0], c.buf[:0], 0
}

// prefetch prepares the store for the keys that have been gathered, which are nearly always of one database.
func (c *Copy) prefetch() {
	for i := range c.entries {
		c.keys, c.elements = append(c.keys, c.entries[i].Key), append(c.elements, nil)
	}
	c.applier.session.tx.Prefetch(c.entries[0].DB, c.keys, c.elements)
	clear(c.keys)
	c.keys, c.elements = c.keys[:0], c.elements[:0]
}

// Library takes a function library of the copy. Finish stores it.
func (c *Copy) Library(code string) error {
	c.libraries = append(c.libraries, code)
	return c.err
}

// Finish removes the keys and libraries that the copy did not have, stores the position at which the
// primary made it, and selects that position's database. It returns as Applier.Wait does.
func (c *Copy) Finish(p kv.Position) error {
	c.flush()
	c.commit(0, func(tx *keyspace.Tx) error {
		if err := tx.EndCopy(p); err != nil {
			return err
		}
		c.storeLibraries(tx)
		return nil
	})
	if c.err == nil {
		c.applier.Select(p.DB)
		c.err = c.applier.Wait()
	}
	return c.err
}

// storeLibraries makes the libraries those of the copy. One that Yore cannot load is logged and
// left out, since the keys do not depend on it.
func (c *Copy) storeLibraries(tx *keyspace.Tx) {
	if slices.Sort(c.libraries); slices.Equal(c.libraries, slices.Sorted(maps.Values(*tx.Libraries()))) {
		return
	}
	e := c.applier.session.engine
	_ = e.Scripting.Runtime.Install(tx, nil, script.Flush) // with no source, nothing can be refused
	for _, code := range c.libraries {
		if err := e.Scripting.Runtime.Install(tx, []string{code}, script.Append); err != nil {
			e.Log.Error("left out a function library of the primary", "error", err)
		}
	}
}

// Abort ends a copy that was cut short. The keys that it has changed stay changed.
func (c *Copy) Abort() {
	_ = c.applier.Wait() // the next copy compares every key again
	c.applier.Reset()
}

func errNotStored(e *kv.Entry, cause error) error {
	return fmt.Errorf("key %.200q cannot be stored: %w", e.Key, cause)
}

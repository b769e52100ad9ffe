package script

import (
	"container/list"
	"crypto/sha1" //nolint:gosec // the protocol names scripts by it
	"encoding/hex"

	"github.com/yoredb/yore/server/internal/lua"
)

const (
	// cacheBudget bounds the cache. A script counts as its source plus scriptOverhead.
	cacheBudget    = 32 << 20
	scriptOverhead = 2 << 10
)

type digest [sha1.Size]byte

func digestOf(text []byte) digest { return sha1.Sum(text) } //nolint:gosec // as above

func (d digest) String() string { return hex.EncodeToString(d[:]) }

// A cache holds compiled scripts. Over its budget it drops the least recently
// used of those that came by EVAL, whose senders have shown that they can send
// them, and only then of those that came by SCRIPT LOAD.
type cache struct {
	entries      map[digest]*entry
	seen, loaded list.List // of *entry, latest first
	size         int
}

type entry struct {
	Program
	source string
	digest digest
	size   int
	list   *list.List
	place  *list.Element
}

// Compile returns the script with that source, and caches it. keep is for SCRIPT LOAD.
func (r *Runtime) Compile(source []byte, keep bool) (*Program, error) {
	c, d := &r.cache, digestOf(source)
	e := c.use(d)
	if e == nil {
		p, body, err := parseScript(source)
		if err != nil {
			return nil, err
		}
		if p.proto, err = lua.Compile("user_script", body); err != nil {
			return nil, errorf("Error compiling script (new function): %v", err)
		}
		p.Name = d.String()
		e = &entry{Program: p, source: string(source), digest: d, size: len(source) + scriptOverhead}
		c.add(e)
	}
	if keep && e.list != &c.loaded {
		e.list.Remove(e.place)
		e.list, e.place = &c.loaded, c.loaded.PushFront(e)
	}
	return &e.Program, nil
}

// Script returns the script with that SHA-1, in either case, or nil.
func (r *Runtime) Script(sha []byte) *Program {
	if e := r.cache.find(sha); e != nil {
		return &e.Program
	}
	return nil
}

// Source returns the text of the script with that SHA-1.
func (r *Runtime) Source(sha []byte) (source string, found bool) {
	if e := r.cache.find(sha); e != nil {
		return e.source, true
	}
	return "", false
}

func (c *cache) find(sha []byte) *entry {
	var d digest
	if len(sha) != hex.EncodedLen(len(d)) {
		return nil
	}
	if _, err := hex.Decode(d[:], sha); err != nil {
		return nil
	}
	return c.use(d)
}

// Cached returns how many scripts the cache holds, and what they count against its budget.
func (r *Runtime) Cached() (scripts, size int) { return len(r.cache.entries), r.cache.size }

// FlushScripts empties the cache.
func (r *Runtime) FlushScripts() { r.cache = cache{} }

func (c *cache) use(d digest) *entry {
	e := c.entries[d]
	if e != nil {
		e.list.MoveToFront(e.place)
	}
	return e
}

// add takes even a script that is larger than the budget, which is then alone.
func (c *cache) add(e *entry) {
	for _, l := range []*list.List{&c.seen, &c.loaded} {
		for l.Len() > 0 && c.size+e.size > cacheBudget {
			old := l.Remove(l.Back()).(*entry)
			delete(c.entries, old.digest)
			c.size -= old.size
		}
	}
	if c.entries == nil {
		c.entries = make(map[digest]*entry)
	}
	e.list, e.place = &c.seen, c.seen.PushFront(e)
	c.entries[e.digest] = e
	c.size += e.size
}

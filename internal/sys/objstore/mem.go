package objstore

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
)

// ErrReplyLost is what a Hook returns to let a Put or a Delete happen and then fail the call.
var ErrReplyLost = errors.New("the reply was lost")

// A Hook runs before each request to a Mem, with no lock held. It may wait, or use the store.
// Its error fails the request. A List passes its prefix, and a Delete each name in turn.
type Hook func(ctx context.Context, r Request, name string) error

// Mem is a Store in memory, for tests.
type Mem struct {
	mu       sync.Mutex
	objects  map[string][]byte // whose bytes never change
	requests map[Request]int
	hook     Hook
}

// NewMem returns an empty store.
func NewMem() *Mem {
	return &Mem{objects: map[string][]byte{}, requests: map[Request]int{}}
}

// SetHook replaces the hook. nil removes it.
func (m *Mem) SetHook(hook Hook) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// Requests returns how many requests of the given kinds have been made, or with none, of every kind.
func (m *Mem) Requests(kinds ...Request) (n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for kind, count := range m.requests {
		if len(kinds) == 0 || slices.Contains(kinds, kind) {
			n += count
		}
	}
	return n
}

// Objects returns a copy of every object. It is not a request.
func (m *Mem) Objects() map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	all := map[string][]byte{}
	for name, object := range m.objects {
		all[name] = bytes.Clone(object)
	}
	return all
}

// Clone returns a store with the same objects, no hook and no requests.
func (m *Mem) Clone() *Mem {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &Mem{objects: maps.Clone(m.objects), requests: map[Request]int{}}
}

// serve counts a request, asks the hook, and runs do under the lock.
func (m *Mem) serve(ctx context.Context, r Request, name string, do func() error) error {
	err := ctx.Err()
	if err == nil && r != ListRequest {
		err = CheckName(name)
	}
	if err != nil {
		return Failed(m, r, name, err)
	}
	m.mu.Lock()
	m.requests[r]++
	hook := m.hook
	m.mu.Unlock()
	if hook != nil {
		err = hook(ctx, r, name)
	}
	if err == nil || errors.Is(err, ErrReplyLost) {
		m.mu.Lock()
		defer m.mu.Unlock()
		if outcome := do(); err == nil {
			err = outcome
		}
	}
	return Failed(m, r, name, err)
}

// Put implements Store.
func (m *Mem) Put(ctx context.Context, name string, data []byte, when Condition) (string, error) {
	err := m.serve(ctx, PutRequest, name, func() error {
		current := ""
		if object, found := m.objects[name]; found {
			current = tagOf(object)
		}
		if when != Always && when.tag != current {
			return ErrConflict
		}
		m.objects[name] = bytes.Clone(data)
		return nil
	})
	if err != nil {
		return "", err
	}
	return tagOf(data), nil
}

// Get implements Store.
func (m *Mem) Get(ctx context.Context, name string) ([]byte, string, error) {
	data, err := m.find(ctx, GetRequest, name)
	if err != nil {
		return nil, "", err
	}
	return bytes.Clone(data), tagOf(data), nil
}

// ReadAt implements Store.
func (m *Mem) ReadAt(ctx context.Context, name string, p []byte, offset int64) error {
	if len(p) == 0 {
		return nil
	}
	data, err := m.find(ctx, ReadRequest, name)
	if err != nil {
		return err
	}
	if offset < 0 || offset > int64(len(data)-len(p)) {
		return Failed(m, ReadRequest, name, ErrTooShort)
	}
	copy(p, data[offset:])
	return nil
}

func (m *Mem) find(ctx context.Context, r Request, name string) (data []byte, err error) {
	err = m.serve(ctx, r, name, func() error {
		object, found := m.objects[name]
		if !found {
			return ErrNotFound
		}
		data = object
		return nil
	})
	return data, err
}

// List implements Store.
func (m *Mem) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return sorted(func() (found []Object, err error) {
		err = m.serve(ctx, ListRequest, prefix, func() error {
			for name, object := range m.objects {
				if strings.HasPrefix(name, prefix) && name > after {
					found = append(found, Object{name, int64(len(object))})
				}
			}
			return nil
		})
		return found, err
	})
}

// sorted yields the objects that find returns in byte order, or its error.
func sorted(find func() ([]Object, error)) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		found, err := find()
		if err != nil {
			yield(Object{}, err)
			return
		}
		slices.SortFunc(found, func(a, b Object) int { return strings.Compare(a.Name, b.Name) })
		for _, o := range found {
			if !yield(o, nil) {
				return
			}
		}
	}
}

// Delete implements Store. Each name counts as a request.
func (m *Mem) Delete(ctx context.Context, names ...string) error {
	for _, name := range names {
		err := m.serve(ctx, DeleteRequest, name, func() error {
			delete(m.objects, name)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (m *Mem) String() string { return "mem://backup" }

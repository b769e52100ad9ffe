package script

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/yoredb/yore/internal/types/kv"
	"github.com/yoredb/yore/store/keyspace"
)

const (
	loadTimeout = 500 * time.Millisecond
	// reloadTimeout is for a library that the store already holds, which a slow
	// moment should not put out of use.
	reloadTimeout = 10 * loadTimeout
)

// A Library is source code and the functions that it registered.
type Library struct {
	Name, Source string
	Functions    []*Program
}

// A libraryCache holds the store's libraries, compiled. The store is the source of truth: its
// libraries may change without the runtime, as when the store is rebuilt.
type libraryCache struct {
	of        *kv.Libraries
	libraries map[string]*Library
	functions map[string]*Program // by name in lower case
}

func (s *libraryCache) add(lib *Library) error {
	for _, f := range lib.Functions {
		if s.functions[strings.ToLower(f.Name)] != nil {
			return errorf("Function %s already exists", f.Name)
		}
		s.functions[strings.ToLower(f.Name)] = f
	}
	s.libraries[lib.Name] = lib
	return nil
}

func newLibraryCache() libraryCache {
	return libraryCache{libraries: make(map[string]*Library), functions: make(map[string]*Program)}
}

// sync brings the library cache up to date. Libraries that have not changed keep their
// variables. One that no longer loads stays, with no functions.
func (r *Runtime) sync(tx *keyspace.Tx) {
	stored := tx.Libraries()
	broken := map[string]bool{}
	for r.libraries.of != stored {
		r.reloadLibraries(stored, broken)
	}
}

// reloadLibraries stops if loading a library discards the interpreter.
func (r *Runtime) reloadLibraries(stored *kv.Libraries, broken map[string]bool) {
	next := newLibraryCache()
	for _, name := range slices.Sorted(maps.Keys(*stored)) {
		source, lib := (*stored)[name], r.libraries.libraries[name]
		var err error
		switch {
		case broken[name]:
			lib = &Library{Name: name, Source: source}
		case lib == nil || lib.Source != source:
			lib, err = r.load(source, reloadTimeout, allGlobals)
		}
		if err == nil {
			err = next.add(lib)
		}
		if err != nil {
			r.log.Error("a stored function library does not load; replace or delete it", "library", name, "error", err)
			broken[name] = true
			return
		}
	}
	next.of = stored
	r.libraries = next
}

// Function finds a function by its name in any case, or returns nil. Like every
// method that takes a transaction, it needs the whole store.
func (r *Runtime) Function(tx *keyspace.Tx, name []byte) *Program {
	r.sync(tx)
	return r.libraries.functions[strings.ToLower(string(name))]
}

// Libraries returns the libraries in order of name.
func (r *Runtime) Libraries(tx *keyspace.Tx) []*Library {
	r.sync(tx)
	return slices.SortedFunc(maps.Values(r.libraries.libraries), func(a, b *Library) int { return strings.Compare(a.Name, b.Name) })
}

// LibraryCounts counts the libraries and functions as of their last use.
func (r *Runtime) LibraryCounts() (libraries, functions int) {
	return len(r.libraries.libraries), len(r.libraries.functions)
}

// A Policy says what new libraries do to those that are there.
type Policy uint8

// The policies of FUNCTION LOAD and RESTORE.
const (
	Create  Policy = iota // a name that is taken is an error
	Append                // the same, as FUNCTION RESTORE words it
	Replace               // they replace those of the same name
	Flush                 // they replace all
)

// Load stores a new library.
func (r *Runtime) Load(tx *keyspace.Tx, source string, policy Policy) (*Library, error) {
	added, err := r.install(tx, []string{source}, policy, onlyRedis)
	if err != nil {
		return nil, err
	}
	return added[0], nil
}

// Install stores all of some libraries that a server has held before, or with an error none.
func (r *Runtime) Install(tx *keyspace.Tx, sources []string, policy Policy) error {
	_, err := r.install(tx, sources, policy, allGlobals)
	return err
}

func (r *Runtime) install(tx *keyspace.Tx, sources []string, policy Policy, sees scope) ([]*Library, error) {
	old := r.Libraries(tx)
	var added []*Library
	names := make(map[string]bool)
	for _, source := range sources {
		name, _, err := parseLibrary([]byte(source))
		if err != nil {
			return nil, err
		}
		switch taken := r.libraries.libraries[name] != nil; {
		case names[name], taken && policy == Create:
			return nil, errorf("Library '%s' already exists", name)
		case taken && policy == Append:
			return nil, errorf("Library %s already exists", name)
		}
		lib, err := r.load(source, loadTimeout, sees)
		if err != nil {
			return nil, err
		}
		added, names[name] = append(added, lib), true
	}
	kept := slices.DeleteFunc(slices.Clone(old), func(lib *Library) bool { return policy == Flush || names[lib.Name] })
	next := newLibraryCache()
	for _, lib := range append(kept, added...) {
		if err := next.add(lib); err != nil {
			return nil, err
		}
	}

	for _, lib := range old {
		if next.libraries[lib.Name] == nil {
			tx.SetLibrary(lib.Name, "")
		}
	}
	for _, lib := range added {
		tx.SetLibrary(lib.Name, lib.Source)
	}
	next.of = tx.Libraries()
	r.libraries = next
	return added, nil
}
